"""Write the comparison of schemes as .md and .csv."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.ranking_tables import markdown, table
from subnyquist.files.tables.writing import as_csv

with running() as job:
    job.write(markdown(**job.inputs), as_csv(table(**job.inputs)))
