"""The solve: a method applied to the counts in a box of pixels, on plain arrays."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from subnyquist.core import blocks
from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.core.blocks import Box, Sizes
from subnyquist.demodulators import variables
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.coupling import CoupledMethod, Field
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.preparation import Prepared, batches, finish, normalise, usable_frames
from subnyquist.execution.pieces import Piece
from subnyquist.screening import screen

SCREENED_FRAMES = 64_000
"""This many pixels × exposures are screened at once, so that they stay in the cache."""

one_thread = partial(ThreadpoolController().limit, limits=1)
"""A context in which NumPy and SciPy, both loaded by now, use one thread.

The matrices are too small to share among threads. One thread and one memory order also mean that
sums always round alike.
"""


def solve(
    method: Method,
    channels: Channels,
    piece: Piece,
    core: Box,
    group: Sizes,
    screened: bool,
) -> Arrays:
    """The method's outputs (pixels..., ...) in the box `core`, from a `piece` that holds it.

    `group` has the sizes of the last dimensions, if their pixels were exposed together; the order
    of their frames has then been judged already. Simulated counts need not be `screened`.
    """
    prepared, flag = prepare(method, channels, piece, screened)
    batch, alive, intensity = prepared
    shape = blocks.shape_of(piece.box)
    index = np.where(alive, alive.cumsum() - 1, -1).reshape(shape)  # each pixel's row in the batch
    solved = variables.unsolved(method, channels, len(batch))

    # A coupled method first solves what it can together. The pixels `left` are solved alone.
    wanted = blocks.within(core, piece.box)
    left = index[wanted][index[wanted] >= 0]
    if group and isinstance(method, CoupledMethod) and len(batch):
        axes = slice(-len(group), None)
        field = Field(piece.box[axes], index.reshape(shape[axes]), batch, intensity, flag[alive])
        done, together = method.solve_together(channels, field, core[axes], group)
        solved |= together
        left = left[~done[left]]
    for rows in batches(method, channels, left):
        if screened:
            alone, valid = screen.solve_without_outliers(method, channels, batch[rows])
            if not group:
                screen.check_sequence(method, channels, batch[rows].keeping(valid), alone)
        else:
            alone = method.solve(channels, batch[rows])
        for name, values in solved.items():
            values[rows] = alone[name]

    out = finish(method, channels, prepared, solved)
    flag[~alive] &= ~int(Flag.MISSING_FRAMES | Flag.POOR_FIT)  # `NO_SOLUTION` says it all
    out["flag"] |= flag
    return {name: array.reshape(shape + array.shape[1:])[wanted] for name, array in out.items()}


def prepare(
    method: Method, channels: Channels, piece: Piece, screened: bool
) -> tuple[Prepared, Ints]:
    """The `piece` made ready for the method, and each pixel's flag for the frames that it lost."""
    parts = []
    for counts, error in _in_batches(piece):
        if screened:
            valid, flag = screen.readable_frames(method, channels, counts, error)
        else:
            valid = usable_frames(counts)
            flag = np.zeros(len(counts), int)
        parts.append((*normalise(method, channels, counts, error, valid), flag))
    by_batch, *arrays = zip(*parts, strict=True)
    alive, intensity, flag = map(np.concatenate, arrays)
    spoilt = np.ravel(piece.spoilt)
    # If binning or alignment made frames NaN, their flag is kept and `MISSING_FRAMES` dropped.
    flag = flag & ~(Flag.MISSING_FRAMES * (spoilt > 0)) | spoilt
    return Prepared(Batch.joined(*by_batch), alive, intensity), flag


def readable(method: Method, channels: Channels, piece: Piece) -> tuple[Bools, Ints]:
    """`screen.readable_frames` for any number of pixels, in any shape."""
    parts = [screen.readable_frames(method, channels, *batch) for batch in _in_batches(piece)]
    sound, flag = map(np.concatenate, zip(*parts, strict=True))
    return sound.reshape(piece.counts.shape[:-1]), flag.reshape(piece.counts.shape[:-2])


def _in_batches(piece: Piece) -> Iterator[tuple[Floats, Floats | None]]:
    """The counts and their errors (pixel, exposure, beam), as many at a time as stay in cache."""
    *pixels, exposures, _ = piece.counts.shape
    for box in blocks.boxes(blocks.whole(pixels), SCREENED_FRAMES // exposures):
        yield piece.rows(box)[1:3]
