"""Demodulate a cube that need not fit in memory, a block at a time, on every core.

A block holds whole groups of coupled pixels. A group that is too large for that is cut into
tiles, each of which is read with its margin.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from subnyquist.core.blocks import Block, Box, blocks
from subnyquist.core.blocks import hull as enclosing
from subnyquist.core.errors import reading
from subnyquist.demodulators.interface import Method
from subnyquist.execution import driver, windows
from subnyquist.execution.driver import Job
from subnyquist.execution.parallel import ordered_map
from subnyquist.execution.pieces import Piece
from subnyquist.execution.tiles import Survey
from subnyquist.observation.dataset import Observation

SLAB_VALUES = 12_000_000
"""Counts read at once. A file stored frame by frame is passed over once for each slab."""
BATCHES_PER_BLOCK = 8

Spans = Sequence[slice] | None
Task = tuple[Block, Callable[[], xr.Dataset]]


def solve_blocks(
    method: Method, observation: Observation, jobs: int, spans: Spans = None
) -> Iterator[tuple[Block, xr.Dataset]]:
    """Each block's place and result, with no pixel coordinates. The blocks ignore `jobs`.

    With `spans`, from `windows.plan`, each of those windows is solved on its own.
    """
    job = Job.of(method, observation)
    if job.coupled and not job.group.fits_one_tile:
        return ordered_map(_run, _tile_tasks(method, job, observation, spans), jobs)
    return ordered_map(_run, _block_tasks(method, job, observation, spans), jobs)


def _run(task: Task) -> tuple[Block, xr.Dataset]:
    return task[0], task[1]()


def _block_tasks(
    method: Method, job: Job, observation: Observation, spans: Spans
) -> Iterator[Task]:
    apply = driver.apply if spans is None else partial(windows.apply, windows=spans)
    others = {dim: job.sizes[dim] for dim in job.others}
    group = math.prod(job.sizes[dim] for dim in job.coupled)
    per_slab = SLAB_VALUES // (2 * observation.timing.exposures * group)
    per_block = BATCHES_PER_BLOCK * method.batch_steps // (observation.timing.steps * group)
    for outer in blocks(others, per_slab):
        slab = _part(observation, outer)
        for inner in blocks({dim: slab.pixel_sizes[dim] for dim in others}, per_block):
            place = {
                dim: slice(outer[dim].start + own.start, outer[dim].start + own.stop)
                for dim, own in inner.items()
            }
            yield place, partial(apply, method, _part(slab, inner))


def _tile_tasks(method: Method, job: Job, observation: Observation, spans: Spans) -> Iterator[Task]:
    jobs = [Job.of(method, part) for part in _by_window(observation, spans)]

    def place(other: Block, box: Box) -> Block:
        return other | dict(zip(job.coupled, box, strict=True))

    for other in blocks({dim: job.sizes[dim] for dim in job.others}, 1):
        box = job.group.sample
        samples = _by_window(_part(observation, place(other, box)), spans)
        surveys = [
            own.group.survey(_piece(own, box, sample))
            for own, sample in zip(jobs, samples, strict=True)
        ]
        for core in product(*job.group.cores()):
            box = enclosing(*(job.group.extent(core, survey) for survey in surveys))
            part = _part(observation, place(other, box))
            yield place(other, core), partial(_solve_tile, jobs, surveys, part, box, core, spans)


def _solve_tile(
    jobs: Sequence[Job],
    surveys: Sequence[Survey],
    observation: Observation,
    box: Box,
    core: Box,
    spans: Spans,
) -> xr.Dataset:
    """The result in `core`, from the `observation` in `box`; a job and survey for each window."""
    results = []
    for job, survey, part in zip(jobs, surveys, _by_window(observation, spans), strict=True):
        solved = job.group.solve_tile(_piece(job, box, part), core, survey)
        solved["frame_shift"] = survey.shifts
        lone = (np.newaxis,) * len(job.others)
        results.append(job.label({name: values[lone] for name, values in solved.items()}))
    return results[0] if spans is None else windows.join(results, observation.timing, spans)


def _by_window(observation: Observation, spans: Spans) -> list[Observation]:
    return [observation] if spans is None else [windows.cut(observation, span) for span in spans]


def _piece(job: Job, box: Box, observation: Observation) -> Piece:
    """Of an `observation` that holds the `box` of one group."""
    counts, error = job.arrays(observation)
    lone = (0,) * len(job.others)
    return Piece(box, counts[lone], None if error is None else error[lone])


def _part(observation: Observation, block: Block) -> Observation:
    def cut(array: xr.DataArray) -> xr.DataArray:
        with reading():
            return xr.DataArray(array.variable.isel(block, missing_dims="ignore").load())

    error = observation.counts_error
    return replace(
        observation,
        counts=cut(observation.counts),
        counts_error=None if error is None else cut(error),
    )
