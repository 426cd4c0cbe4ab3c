"""A request cut into tasks, each of which solves one box of the result.

Counts are read a slab at a time. A group that is too large for one is solved in tiles, each read
with its margin. A result does not depend on where the boxes end.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.blocks import Block, Box
from subnyquist.core.errors import reading
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.demodulators.interface import Method
from subnyquist.execution import binning
from subnyquist.execution.pieces import Piece
from subnyquist.execution.request import Request
from subnyquist.execution.stages import Stages, allowing_for
from subnyquist.observation.dataset import FRAME
from subnyquist.screening.series import Faults

SLAB_FRAMES = 5_000_000
"""A *slab* is what is read at once: this many pixels × exposures.

It is large, because a file that is stored frame by frame is passed over for each slab.
"""
SLAB_PIXELS = (4096, 50_000)
"""The fewest and the most pixels in a slab.

A smaller tile would be mostly margin, and the fits of a larger one take much memory.
"""
BATCHES_PER_TASK = 8
"""A task holds this many of the method's batches, to outweigh the cost of sending it."""

Call = Callable[..., Any]
"""Calls a function with its arguments: at once, or when a dask graph is computed."""


def tasks(
    request: Request, call: Call, faults_of: Callable[[Box], Faults]
) -> Iterator[tuple[Block, partial, tuple]]:
    """Where each task's result belongs, and the function and arguments that give it.

    `faults_of` gives the faults of the series in a group's box.
    """
    method = request.method
    group = request.group
    stages = Stages(method, request.channels, group, request.screened, request.mueller)
    per_task = BATCHES_PER_TASK * method.batch_steps // request.observation.timing.steps
    needs_margin = group and (isinstance(method, CoupledMethod) or method.register)

    everything = blocks.whole(request.axes.values())
    for box in blocks.boxes(everything, math.prod(group.values())) if group else [everything]:
        faults = faults_of(box)
        source = partial(read, request, call, faults=faults)
        shifts = None
        if method.register:
            shifts = call(stages.shifts, source(stages.aligner.sample(box)), faults)
        for slab in (_tiles if needs_margin else blocks.boxes)(box, slab_pixels(request)):
            around = source(stages.to_read(slab))
            for core in [slab] if needs_margin else blocks.boxes(slab, per_task):
                piece = call(partial(Piece.cut, box=stages.to_read(core)), around)
                block = dict(zip(request.axes, core, strict=True))
                yield block, partial(stages.run, core), (piece, faults, shifts)


def slab_pixels(request: Request) -> int:
    return int(np.clip(SLAB_FRAMES // request.observation.timing.exposures, *SLAB_PIXELS))


def read(request: Request, call: Call, box: Box, faults: Faults) -> Piece:
    """The counts in a `box` of the result. They are binned a slab at a time."""
    if not request.bins:
        return _read(request, call, box)
    widths = [request.bins.get(dim, 1) for dim in request.axes]
    binned = partial(_binned, request.method, request.channels, widths)
    per_slab = SLAB_FRAMES // (request.observation.timing.exposures * math.prod(widths))
    parts = [
        call(binned, _read(request, call, slab), faults) for slab in blocks.boxes(box, per_slab)
    ]
    return call(partial(Piece.of_rows, box), *parts)


def _binned(
    method: Method, channels: Channels, widths: list[int], piece: Piece, faults: Faults
) -> Piece:
    method, piece = allowing_for(faults, method, piece)
    return binning.binned(method, channels, widths, piece)


def pixels_in(request: Request, box: Box) -> Block:
    """The single pixels that make up a `box` of bins."""
    pixels = {}
    for dim, side in zip(request.axes, box, strict=True):
        width = request.bins.get(dim, 1)
        pixels[dim] = slice(side.start * width, side.stop * width)
    return pixels


def _read(request: Request, call: Call, box: Box) -> Piece:
    """The counts of all the pixels in a `box` of bins. Dask arrays stay lazy."""
    pixels = pixels_in(request, box)
    arrays = []
    for array in (request.observation.counts, request.observation.counts_error):
        if array is not None:
            part = array.variable.isel(pixels, missing_dims="ignore")
            with reading():
                arrays.append(part.copy(data=part.data).set_dims((*pixels, *FRAME)).data)
    return call(partial(Piece, box), *arrays)


def _tiles(box: Box, pixels: int) -> Iterator[Box]:
    """The `box` in tiles of about this many `pixels`, nearly cubic to have the least margin."""
    return product(*map(blocks.split, box, blocks.cubic_shape(pixels, blocks.shape_of(box))))
