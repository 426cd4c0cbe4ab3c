"""Observe and demodulate every trial with every scheme and method."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.comparison import measure

with running() as job:
    job.save(measure(**job.settings))
