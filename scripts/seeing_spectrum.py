"""Measure the power spectrum of realisations of the seeing."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.seeing_spectrum import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
