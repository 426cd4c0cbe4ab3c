"""Measure how much of the seeing is recovered at each frequency."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.coherence import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
