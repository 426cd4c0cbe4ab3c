"""Measure how well windows follow a swing of Q."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.window import summarise

with running() as job:
    job.save(summarise(**job.settings))
