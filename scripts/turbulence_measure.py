"""Score every scheme and method through one kind of turbulence."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.turbulence import measure

with running() as job:
    job.save(measure(**job.inputs, **job.settings))
