"""Write the comparison of schemes as .md and .csv."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages import ranking_tables
from subnyquist.files.atomic import write_text
from subnyquist.files.tables.summaries import as_csv

with running() as job:
    write_text(as_csv(ranking_tables.table(**job.inputs)), job.output(".csv"))
    write_text(ranking_tables.markdown(**job.inputs), job.output(".md"))
