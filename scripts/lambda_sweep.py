"""Gather the recoveries at each λ, beside the true seeing."""

from subnyquist.dag.job import running
from subnyquist.experiments.paper.lambda_sweep import summarise

with running() as job:
    job.save(summarise(**job.inputs))
