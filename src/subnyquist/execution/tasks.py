"""An observation cut into tasks, each of which solves one box of the result.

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
from subnyquist.core.blocks import Box, Sizes
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.demodulators.interface import Method
from subnyquist.execution import binning, stages
from subnyquist.execution.pieces import Piece, joined, values_in
from subnyquist.observation.dataset import Observation
from subnyquist.screening import series

SLAB_FRAMES = 5_000_000
"""Pixels × exposures read at once. A file stored frame by frame is passed over for each slab."""
SLAB_PIXELS = (4096, 50_000)
"""A smaller tile would be mostly margin, and the fits of a larger one take much memory."""
BATCHES_PER_TASK = 8

Call = Callable[..., Any]
"""Calls a function with its arguments: at once, or when a dask graph is computed."""
Read = Callable[[Box], Piece]


def reader(
    method: Method, observation: Observation, sizes: Sizes, bins: binning.Bins, call: Call
) -> Read:
    """A function that gives the counts in a box of the result, binned a slab at a time."""
    widths = [bins.get(dim, 1) for dim in sizes]

    def read(box: Box) -> Piece:
        raw = tuple(
            slice(side.start * n, side.stop * n) for side, n in zip(box, widths, strict=True)
        )
        arrays = observation.counts, observation.counts_error
        return call(partial(Piece, box), *(values_in(array, [*sizes], raw) for array in arrays))

    def read_binned(box: Box) -> Piece:
        channels = Channels(observation.rows, observation.timing)
        binned = partial(binning.binned, method, channels, widths)
        slabs = blocks.boxes(box, SLAB_FRAMES // (observation.timing.exposures * math.prod(widths)))
        return call(partial(joined, box), *(call(binned, read(slab)) for slab in slabs))

    return read_binned if bins else read


def tasks(
    method: Method,
    channels: Channels,
    read: Read,
    sizes: Sizes,
    group: Sizes,
    screened: bool,
    call: Call,
) -> Iterator[tuple[Box, Piece, stages.Survey | None]]:
    """The last arguments of `stages.run`, for each task. The `group` is the last of the `sizes`."""
    pixels = int(np.clip(SLAB_FRAMES // channels.timing.exposures, *SLAB_PIXELS))
    per_task = BATCHES_PER_TASK * method.batch_steps // channels.timing.steps
    tiled = bool(group) and (isinstance(method, CoupledMethod) or bool(method.register))
    everything = blocks.whole([*sizes.values()])

    for box in blocks.boxes(everything, math.prod(group.values())) if group else [everything]:
        slabs = _tiles(box, pixels) if tiled else list(blocks.boxes(box, pixels))
        source = _cutter(read(box), call) if len(slabs) == 1 else read
        found = (
            _survey(method, channels, source, box, slabs, group, screened, call) if group else None
        )
        for slab in slabs:
            if tiled:
                yield (
                    slab,
                    source(_with_margin(method, stages.extent(method, slab, group), sizes)),
                    found,
                )
            else:
                cut = _cutter(source(slab), call)
                yield from ((core, cut(core), found) for core in blocks.boxes(slab, per_task))


def _cutter(piece: Piece, call: Call) -> Read:
    return lambda box: call(partial(Piece.cut, box=box), piece)


def _tiles(box: Box, pixels: int) -> list[Box]:
    """As nearly cubic as they can be, to have the least margin."""
    return list(product(*map(blocks.split, box, blocks.cubic_shape(pixels, blocks.shape_of(box)))))


def _with_margin(method: Method, box: Box, sizes: Sizes) -> Box:
    if not method.register:
        return box
    from subnyquist.execution import alignment  # SciPy's images are slow to import

    return alignment.around(box, method, sizes, alignment.MAX_SHIFT)


def _survey(
    method: Method,
    channels: Channels,
    read: Read,
    box: Box,
    slabs: list[Box],
    group: Sizes,
    screened: bool,
    call: Call,
) -> stages.Survey:
    witnesses = sample = None
    if screened:
        witnesses = call(_witnesses, *(call(_witnesses, read(slab)) for slab in slabs))
    if method.register:
        from subnyquist.execution import alignment

        sample = read(box[: -len(group)] + alignment.sample(method, group))
    return call(partial(stages.survey, method, channels, group), witnesses, sample)


def _witnesses(*pieces: Piece) -> Piece:
    """Those pixels of the `pieces` that can best tell of their series' faults, a row to each."""
    if len(pieces) > 1:
        _, counts, errors, _ = zip(*pieces, strict=True)
        pieces = (Piece((), np.vstack(counts), None if errors[0] is None else np.vstack(errors)),)
    _, counts, error, _ = pieces[0]
    chosen = series.witnesses(counts)
    return Piece(
        (), counts[chosen], None if error is None else np.broadcast_to(error, counts.shape)[chosen]
    )
