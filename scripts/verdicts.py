"""Judge the paper's claims from the summaries, as .md, .csv and .html."""

from subnyquist.dag.job import running
from subnyquist.experiments.verdicts import claims, tables
from subnyquist.files.atomic import write_text

with running() as job:
    rows = claims.judge(**job.inputs)
    write_text(tables.markdown(rows), job.output(".md"))
    write_text(tables.csv(rows), job.output(".csv"))
    write_text(tables.html(rows), job.output(".html"))
