"""Recover every trial of an observation at the λ that did best on the grid."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.lambda_grid import recover_at_best

with running() as job:
    job.save(recover_at_best(**job.inputs, **job.settings))
