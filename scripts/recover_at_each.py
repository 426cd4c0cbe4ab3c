"""Recover every trial of an observation at each λ of the grid."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.lambda_grid import recover_at_each

with running() as job:
    job.save(recover_at_each(**job.inputs, **job.settings))
