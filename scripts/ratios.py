"""Gather the recoveries at each S/N into errors, and their ratios to the ideal."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.ratios import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
