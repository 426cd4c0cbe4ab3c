"""Draw realisations of the seeing N(t) from its power spectrum."""

from subnyquist.dag.job import running
from subnyquist.experiments.stages.seeing import generate

with running() as job:
    job.save(generate(**job.settings))
