"""Judge the paper's claims from the summaries, as .md, .csv and .html."""

from subnyquist.dag.job import running
from subnyquist.experiments.verdicts import claims, tables
from subnyquist.experiments.verdicts.tables import html

with running() as job:
    judged = list(claims.judge(**job.inputs))
    page = tables.markdown(judged)
    job.write(page, tables.csv(judged), html(page))
