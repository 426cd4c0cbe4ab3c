"""List the summaries' numbers, one to a line. The settings name the variables of each."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.number_table import numbers

with running() as job:
    job.write(numbers(job.inputs, job.settings).to_csv(float_format="%.6g", lineterminator="\n"))
