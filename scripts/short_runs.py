"""Measure how the ratio scatters between runs of the paper's size."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.short_runs import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
