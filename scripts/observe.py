"""Observe each trial's seeing in each of an experiment's cases, at one S/N."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.observing import observe

with running() as job:
    job.save(observe(**job.inputs, **job.settings))
