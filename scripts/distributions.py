"""Measure how the modulator's states are distributed in each scheme."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.distributions import summarise

with running() as job:
    job.save(summarise(**job.inputs))
