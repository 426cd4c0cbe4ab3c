"""Turn the written findings into a page of the report."""

from subnyquist.dag.job import running
from subnyquist.experiments.verdicts.tables import html

with running() as job:
    job.write(html(job.settings["text"]))
