"""List the summaries' numbers, one to a line. The settings name the variables of each."""

from subnyquist.dag.job import running
from subnyquist.experiments.common.number_table import csv
from subnyquist.files.atomic import write_text

with running() as job:
    write_text(csv(job.inputs, job.settings), job.output(".csv"))
