"""Draw the sequences of modulator states of one scheme."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.modulation import generate

with running() as job:
    job.save(generate(**job.settings))
