"""From the raw counts in a box of a group to its prepared pixels: screened, aligned, batched."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from subnyquist.core import blocks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.blocks import Box
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.coupling import Field
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.preparation import Prepared
from subnyquist.execution import alignment
from subnyquist.execution.batching import Solver
from subnyquist.execution.pieces import Piece, with_causes


class Tile(NamedTuple):
    field: Field
    """The core and its margin. The core's rows come first."""
    batches: list[tuple[slice, Prepared]]
    """The core's pixels, in C order, as they were prepared."""


def screened(solver: Solver, piece: Piece, axes: Sequence[int]) -> Piece:
    """With NaN in each spoilt frame and hot pixel, since alignment would spread them."""
    shape, (counts, error) = piece.counts.shape, piece.pixels()
    sound, flag = solver.readable(counts, error)
    counts[~sound] = np.nan
    counts, flag = counts.reshape(shape), flag.reshape(shape[:-2])
    if solver.method.reject_outliers:
        hot = alignment.hot_pixels(counts, axes)
        counts[hot] = np.nan
        flag[hot] |= Flag.OUTLIERS
    return piece._replace(counts=counts, spoilt=flag)


def aligned(piece: Piece, shifts: Floats, axes: Sequence[int]) -> Piece:
    """A `screened` piece, with each frame moved by its shift."""
    error, spoilt = piece.error, piece.spoilt
    if error is not None:
        error = alignment.align_error(error, np.isfinite(piece.counts), shifts, axes)
    if spoilt is not None:
        spoilt = _within_reach(spoilt, shifts, axes)
    return Piece(piece.box, alignment.align(piece.counts, shifts, axes), error, spoilt)


def prepared_tile(solver: Solver, piece: Piece, core: Box, border: Bools) -> Tile:
    """Prepare every pixel of `piece`, and flag those that are at the `border`."""
    in_core = np.zeros(blocks.shape_of(piece.box), bool)
    in_core[blocks.within(core, piece.box)] = True
    inner, outer = np.argwhere(in_core), np.argwhere(~in_core)
    own = solver.batches(len(inner))
    places = [inner[part] for part in own] + [outer[part] for part in solver.batches(len(outer))]
    parts = [_prepare(solver, piece, tuple(place.T), border) for place in places]

    alive = np.concatenate([place[part.alive] for place, part in zip(places, parts, strict=True)])
    index = np.full(in_core.shape, -1)
    index[tuple(alive.T)] = np.arange(len(alive))
    field = Field(
        piece.box,
        index,
        _joined([part.batch for part in parts]),
        np.concatenate([part.intensity for part in parts]),
        np.concatenate([part.flag[part.alive] for part in parts]),
    )
    return Tile(field, list(zip(own, parts, strict=False)))


def _prepare(solver: Solver, piece: Piece, at: tuple[np.ndarray, ...], border: Bools) -> Prepared:
    error = None if piece.error is None else piece.error[at].astype(float, order="C")
    counts = piece.counts[at].astype(float, order="C")
    if piece.spoilt is not None:  # screened already; once aligned, a blurred frame is a spike
        solver = replace(
            solver, method=replace(solver.method, reject_outliers=False, saturation=None)
        )
    prepared = solver.prepare(counts, error)
    if piece.spoilt is not None:
        prepared.flag[:] = with_causes(prepared.flag, piece.spoilt[at])
    prepared.flag[border[at]] |= Flag.BORDER
    return prepared


def _within_reach(flag: np.ndarray, shifts: Floats, axes: Sequence[int]) -> np.ndarray:
    """Each bit of `flag`, set as far around as alignment can carry a frame's NaN."""
    reach = [1] * flag.ndim
    for axis, largest in zip(axes, np.nanmax(np.abs(shifts), axis=0), strict=True):
        reach[axis] = 2 * math.ceil(largest) + 1
    spread = np.zeros_like(flag)
    for bit in (Flag.MISSING_FRAMES, Flag.OUTLIERS, Flag.SATURATED):
        spread[ndimage.maximum_filter(flag & bit > 0, reach)] |= bit
    return spread


def _joined(batches: Sequence[Batch]) -> Batch:
    arrays: dict[str, Any] = {
        field.name: np.concatenate([getattr(batch, field.name) for batch in batches])
        for field in fields(Batch)
        if isinstance(getattr(batches[0], field.name), np.ndarray)
    }
    return replace(batches[0], **arrays)
