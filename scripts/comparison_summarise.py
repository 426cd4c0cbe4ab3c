"""Rank the schemes of a comparison."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.ranking import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
