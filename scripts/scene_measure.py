"""Score every scheme and method on a scene, at one size of the image motion."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.scene import measure

with running() as job:
    job.save(measure(**job.inputs, **job.settings))
