"""Gather the scores on a scene."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.scene import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
