"""Measure the errors and the sparsity at each λ and S/N."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.lambda_grid import summarise

with running() as job:
    job.save(summarise(**job.inputs, **job.settings))
