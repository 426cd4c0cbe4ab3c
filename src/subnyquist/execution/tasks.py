"""The one list of tasks that every executor runs.

A task solves a box of the result, its core. That is a block of whole groups of coupled pixels,
or of independent ones; or, if a group is too large, a tile of it, which is read with its margin
once the group has been surveyed. A result does not depend on where the boxes end.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import xarray as xr

from subnyquist.core import blocks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box
from subnyquist.core.errors import reading
from subnyquist.execution.binning import binned
from subnyquist.execution.job import Job
from subnyquist.execution.pieces import Piece, joined
from subnyquist.observation.dataset import FRAME, Observation

SLAB_FRAMES = 6_000_000
"""Pixels × exposures read at once. A file stored frame by frame is passed over for each slab."""
TILE_FRAMES = 2_500_000
"""Pixels × exposures in a tile."""
LEAST_TILE = 4096
"""Pixels. A smaller tile would be mostly margin."""
BATCHES_PER_BLOCK = 8

Task = tuple[Box, list[Piece], Any]
"""The arguments of `Job.solve`."""
Call = Callable[..., Any]
"""Calls a function with its arguments: at once, or when a dask graph is computed."""


def tasks(
    job: Job, observation: Observation, call: Call = operator.call, room: int = 1
) -> Iterator[Task]:
    """Each task, with its counts read. A tile is `room` times the size that suits a worker."""
    read = partial(read_pieces, job, observation, call=call)
    exposures, lazy = observation.timing.exposures, call is not operator.call
    group = blocks.whole([job.sizes[dim] for dim in job.coupled])
    tiles = _tiles(group, max(room * TILE_FRAMES // exposures, LEAST_TILE))
    pixels = math.prod(blocks.shape_of(group))
    per_slab = SLAB_FRAMES // (exposures * pixels) if len(tiles) == 1 else 1
    per_block = BATCHES_PER_BLOCK * job.method.batch_steps // (observation.timing.steps * pixels)

    for slab in _slabs(job, observation.counts.variable.chunksizes, per_slab):
        if len(tiles) > 1:
            surveys = call(job.survey, read(slab + job.groups[0].sample))
            known = [None] * len(job.spans) if lazy else surveys
            for tile in tiles:
                extents = map(lambda own, survey: own.extent(tile, survey), job.groups, known)
                yield slab + tile, read(slab + blocks.hull(*extents)), surveys
        elif lazy:
            yield slab + group, read(slab + group), None
        else:
            pieces = read(slab + group)
            for block in blocks.boxes(slab, per_block):
                yield block + group, [piece.cut(block + group) for piece in pieces], None


def read_pieces(
    job: Job, observation: Observation, box: Box, call: Call = operator.call
) -> list[Piece]:
    """The counts in `box`: a piece for each of the job's spans. Bins are made a slab at a time."""
    widths = [job.bins.get(dim, 1) for dim in job.axes]

    def values(array: xr.DataArray | None, part: Box) -> Any:
        if array is None:
            return None
        sides = [slice(side.start * n, side.stop * n) for side, n in zip(part, widths, strict=True)]
        own = array.variable.isel(dict(zip(job.axes, sides, strict=True)), missing_dims="ignore")
        with reading():
            return xr.Variable(own.dims, own.data).set_dims((*job.axes, *FRAME)).data

    def read(part: Box) -> list[Piece]:
        arrays = values(observation.counts, part), values(observation.counts_error, part)
        return call(partial(_by_span, job, part, widths), *arrays)

    if not job.bins:
        return read(box)
    per_slab = SLAB_FRAMES // (observation.timing.exposures * math.prod(widths))
    return call(partial(_joined, box), *map(read, blocks.boxes(box, per_slab)))


def _by_span(
    job: Job, box: Box, widths: Sequence[int], counts: Floats, error: Floats | None
) -> list[Piece]:
    def during(values: Floats, span: slice) -> Floats:
        return values[..., span, :] if values.shape[-2] > 1 else values

    pieces = []
    for span, solver in zip(job.spans, job.solvers, strict=True):
        piece = Piece(box, during(counts, span), None if error is None else during(error, span))
        pieces.append(binned(solver, piece, widths) if job.bins else piece)
    return pieces


def _joined(box: Box, *parts: Sequence[Piece]) -> list[Piece]:
    return [joined(box, of_span) for of_span in zip(*parts, strict=True)]


def _tiles(group: Box, pixels: int) -> list[Box]:
    """As nearly cubic as they can be, to have the least margin."""
    shape = blocks.cubic_shape(pixels, blocks.shape_of(group))
    return list(product(*map(blocks.split, group, shape)))


def _slabs(job: Job, chunks: Mapping[Hashable, Sequence[int]], groups: int) -> Iterator[Box]:
    """Boxes of at most so many `groups`, along the job's `others`. None straddles dask `chunks`."""
    sizes = [job.sizes[dim] for dim in job.others]
    cuts = []
    for dim, size, width in zip(job.others, sizes, blocks.c_shape(groups, sizes), strict=True):
        edges = sorted(
            {0, size, *(n // job.bins.get(dim, 1) for n in accumulate(chunks.get(dim, ())))}
        )
        cuts.append([own for ends in pairwise(edges) for own in blocks.split(slice(*ends), width)])
    return product(*cuts)
