"""Observe a Stokes spectrum through the seeing."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.example import observe_profile

with running() as job:
    job.save(observe_profile(**job.settings))
