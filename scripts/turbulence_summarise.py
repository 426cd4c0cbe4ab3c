"""Gather the scores through turbulence."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.turbulence import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
