"""Recover the observed spectrum."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.example import recover_profile

with running() as job:
    job.save(recover_profile(**job.inputs, **job.settings))
