"""Run the Monte Carlo at one value of the varied setting."""

from subnyquist.dag.job import running
from subnyquist.experiments.beyond.vary import measure

with running() as job:
    job.save(measure(**job.inputs, **job.settings))
