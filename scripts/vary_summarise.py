"""Gather the Monte Carlo's ratios at each value of the varied setting."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.vary import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
