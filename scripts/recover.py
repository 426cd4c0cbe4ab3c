"""Recover every trial of an observation by the paper's sparse method, at one λ."""

from subnyquist.dag.job import running
from subnyquist.demodulators.sparse import Sparse
from subnyquist.experiments.stages.recovery import recover

with running() as job:
    job.save(recover(Sparse(**job.settings), **job.inputs))
