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
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.execution import binning
from subnyquist.execution.pieces import Piece
from subnyquist.execution.request import Request
from subnyquist.execution.stages import Stages, Survey
from subnyquist.observation.dataset import FRAME
from subnyquist.screening import series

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
Read = Callable[[Box], Piece]


def tasks(request: Request, call: Call) -> Iterator[tuple[Block, partial, tuple]]:
    """Where each task's result belongs, and the function and arguments that give it."""
    method = request.method
    group = request.group
    timing = request.observation.timing
    stages = Stages(method, request.channels, group, request.screened, request.mueller)
    per_slab = int(np.clip(SLAB_FRAMES // timing.exposures, *SLAB_PIXELS))
    per_task = BATCHES_PER_TASK * method.batch_steps // timing.steps
    needs_margin = group and (isinstance(method, CoupledMethod) or method.register)

    everything = blocks.whole(request.axes.values())
    for box in blocks.boxes(everything, math.prod(group.values())) if group else [everything]:
        slabs = list((_tiles if needs_margin else blocks.boxes)(box, per_slab))
        source: Read = partial(read, request, call)
        if len(slabs) == 1:  # it is read once, for the survey and the solve alike
            source = _cutter(source(box), call)
        found = _survey(stages, source, box, slabs, call) if group else Survey()
        for slab in slabs:
            cut = _cutter(source(stages.to_read(slab)), call)
            for core in [slab] if needs_margin else blocks.boxes(slab, per_task):
                block = dict(zip(request.axes, core, strict=True))
                yield block, partial(stages.run, core), (cut(stages.to_read(core)), found)


def read(request: Request, call: Call, box: Box) -> Piece:
    """The counts in a `box` of the result. They are binned a slab at a time."""
    if not request.bins:
        return _read(request, call, box)
    widths = [request.bins.get(dim, 1) for dim in request.axes]
    binned = partial(binning.binned, request.method, request.channels, widths)
    per_slab = SLAB_FRAMES // (request.observation.timing.exposures * math.prod(widths))
    parts = [call(binned, _read(request, call, slab)) for slab in blocks.boxes(box, per_slab)]
    return call(partial(Piece.of_rows, box), *parts)


def _read(request: Request, call: Call, box: Box) -> Piece:
    """The counts of all the pixels in a `box` of bins. Dask arrays stay lazy."""
    pixels = {}
    for dim, side in zip(request.axes, box, strict=True):
        width = request.bins.get(dim, 1)
        pixels[dim] = slice(side.start * width, side.stop * width)
    arrays = []
    for array in (request.observation.counts, request.observation.counts_error):
        if array is not None:
            part = array.variable.isel(pixels, missing_dims="ignore")
            with reading():
                arrays.append(part.copy(data=part.data).set_dims((*pixels, *FRAME)).data)
    return call(partial(Piece, box), *arrays)


def _cutter(piece: Piece, call: Call) -> Read:
    return lambda box: call(partial(Piece.cut, box=box), piece)


def _tiles(box: Box, pixels: int) -> Iterator[Box]:
    """The `box` in tiles of about this many `pixels`, nearly cubic to have the least margin."""
    return product(*map(blocks.split, box, blocks.cubic_shape(pixels, blocks.shape_of(box))))


def _survey(stages: Stages, source: Read, box: Box, slabs: list[Box], call: Call) -> Survey:
    """The survey of the group in `box`.

    Its faults are judged on the witnesses of each slab, and its shifts measured on its middle.
    """
    witnesses = [call(_witnesses, source(slab)) for slab in slabs if stages.screened]
    sample = source(stages.aligner.sample(box)) if stages.method.register else None
    return call(stages.survey, sample, *witnesses)


def _witnesses(piece: Piece) -> Piece:
    return piece.rows(series.witnesses(piece.counts))
