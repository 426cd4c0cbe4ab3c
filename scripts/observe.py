"""Observe each trial's seeing through each scheme's modulation, at one S/N."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.observing import observe_schemes

with running() as job:
    job.save(observe_schemes(**job.inputs, **job.settings))
