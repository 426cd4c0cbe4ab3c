"""Solve a group of coupled or registered pixels, a tile at a time, on plain arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from subnyquist.core import blocks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.coupling import CoupledMethod, Field
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.preparation import Prepared
from subnyquist.execution import alignment
from subnyquist.execution.batching import Solver, one_thread
from subnyquist.execution.pieces import Piece, with_causes

SAMPLE_PIXELS = 4096
SAMPLE_SIDE = 96
"""Pixels of the sample along each registered axis."""


class Survey(NamedTuple):
    """What must be the same for every tile of a group."""

    shifts: Floats
    """(exposure, registered axis)"""
    plan: Any
    flag: int = 0


class Tile(NamedTuple):
    field: Field
    flag: np.ndarray
    """Shaped like the field's box, so that dead pixels have one too."""


@dataclass(frozen=True)
class GroupSolver:
    solver: Solver
    sizes: tuple[int, ...]
    axes: tuple[int, ...]
    """Those that are registered."""

    @property
    def sample(self) -> Box:
        shape = list(blocks.cubic_shape(SAMPLE_PIXELS, self.sizes))
        for axis in self.axes:
            shape[axis] = min(max(shape[axis], SAMPLE_SIDE), self.sizes[axis])
        return blocks.middle(shape, blocks.whole(self.sizes))

    def extent(self, core: Box, survey: Survey | None) -> Box:
        """All that must be read to solve `core`: whatever the survey finds, if that is None."""
        box = list(self._needed(core, survey))
        for axis in self.axes:
            margin = alignment.margin(None if survey is None else survey.shifts)
            side = box[axis]
            box[axis] = slice(
                max(side.start - margin, 0), min(side.stop + margin, self.sizes[axis])
            )
        return tuple(box)

    def survey(self, piece: Piece) -> Survey:
        """From a `piece` that holds the `sample` of one group."""
        with one_thread():
            return self._survey(piece.group((0,) * (len(piece.box) - len(self.sizes))))[0]

    def solve(self, piece: Piece, box: Box, survey: Survey | None) -> Arrays:
        """The outputs for `box`: whole groups, or one's tile, from its `extent` and `survey`."""
        groups, core = blocks.shape_of(box[: -len(self.sizes)]), box[-len(self.sizes) :]
        out = self.solver.allocate(blocks.shape_of(box))
        shifts = np.zeros(groups + self.solver.shape("frame_shift"))
        with one_thread():
            for at in np.ndindex(groups):
                group = piece.group(at)
                found, tile = (survey, None) if survey else self._survey(group)
                if tile is None or tile.field.box != core:
                    group = self._screened(group.cut(self.extent(core, found)))
                    tile = self._tile(group, self._needed(core, found), found.shifts)
                self._solve(tile, core, found, {name: array[at] for name, array in out.items()})
                shifts[at] = found.shifts
        return out | {"frame_shift": shifts} if self.axes else out

    def _survey(self, group: Piece) -> tuple[Survey, Tile]:
        method, channels = self.solver.method, self.solver.channels
        sample = self._screened(group.cut(self.sample))
        shifts: Floats = np.zeros((channels.timing.exposures, 0))
        if self.axes:
            shifts = alignment.find_shifts(np.mean(sample.counts / channels.gain, -1), self.axes)
        tile = self._tile(sample, sample.box, shifts)
        if not isinstance(method, CoupledMethod):
            return Survey(shifts, None), tile
        plan = method.survey(channels, tile.field, self.sizes)
        return Survey(shifts, plan, self.solver.group_flag(tile.field.batch)), tile

    def _needed(self, core: Box, survey: Survey | None) -> Box:
        if isinstance(method := self.solver.method, CoupledMethod):
            return method.extent(core, self.sizes, None if survey is None else survey.plan)
        return core

    def _screened(self, piece: Piece) -> Piece:
        """With NaN in each spoilt frame and hot pixel, if there is alignment to spread them."""
        if not self.axes:
            return piece
        sound, flag = self.solver.readable(piece.counts, piece.error)
        counts = piece.counts.astype(float, order="C")
        counts[~sound] = np.nan
        if self.solver.method.reject_outliers:
            hot = alignment.hot_pixels(counts, self.axes)
            counts[hot] = np.nan
            flag[hot] |= Flag.OUTLIERS
        return piece._replace(counts=counts, spoilt=flag)

    def _tile(self, piece: Piece, box: Box, shifts: Floats) -> Tile:
        """The pixels in `box` of a `_screened` piece, aligned and prepared."""
        solver, shape = self.solver, blocks.shape_of(box)
        if self.axes:  # once aligned, a blurred frame would pass for a spike
            piece = _aligned(piece, shifts, self.axes)
            trusting = replace(solver.method, reject_outliers=False, saturation=None)
            solver = replace(solver, method=trusting)
        piece = piece.cut(box)
        parts = list(solver.prepare(piece.counts, piece.error))
        alive = np.concatenate([part.alive for part in parts]).reshape(shape)
        flag = np.concatenate([part.flag for part in parts]).reshape(shape)
        if piece.spoilt is not None:
            flag = with_causes(flag, piece.spoilt)
            flag[alignment.border(self.sizes, shifts, self.axes)[box]] |= Flag.BORDER
        index = np.where(alive, alive.cumsum().reshape(shape) - 1, -1)
        batch = _joined([part.batch for part in parts])
        intensity = np.concatenate([part.intensity for part in parts])
        return Tile(Field(box, index, batch, intensity, flag[alive]), flag)

    def _solve(self, tile: Tile, core: Box, survey: Survey, out: Arrays) -> None:
        method, channels, field = self.solver.method, self.solver.channels, tile.field
        done = np.zeros(len(field.batch), bool)
        together: Arrays = {}
        if isinstance(method, CoupledMethod):
            done, together = method.solve_together(channels, field, core, self.sizes, survey.plan)
        rows = field.rows(core).ravel()
        flag = tile.flag[blocks.within(core, field.box)].ravel() | survey.flag * (rows >= 0)
        for part in self.solver.batches(len(rows)):
            alive = rows[part] >= 0
            own = rows[part][alive]
            prepared = Prepared(field.batch[own], alive, field.intensity[own], flag[part])
            solved = {name: values[own] for name, values in together.items()}
            self.solver.complete(prepared, out, part, (done[own], solved))


def _aligned(piece: Piece, shifts: Floats, axes: Sequence[int]) -> Piece:
    """Each frame is moved by its shift, and each flag as far around as a frame's NaN can go."""
    assert piece.spoilt is not None
    reach, spoilt = [1] * piece.spoilt.ndim, np.zeros_like(piece.spoilt)
    for axis, largest in zip(axes, np.nanmax(np.abs(shifts), axis=0), strict=True):
        reach[axis] = 2 * math.ceil(largest) + 1
    for bit in (Flag.MISSING_FRAMES, Flag.OUTLIERS, Flag.SATURATED):
        spoilt[ndimage.maximum_filter(piece.spoilt & bit > 0, reach)] |= bit
    if (error := piece.error) is not None:
        error = alignment.align_error(error, np.isfinite(piece.counts), shifts, axes)
    return Piece(piece.box, alignment.align(piece.counts, shifts, axes), error, spoilt)


def _joined(batches: Sequence[Batch]) -> Batch:
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(batch, name) for batch in batches])
        for name in (field.name for field in fields(Batch))
        if isinstance(getattr(batches[0], name), np.ndarray)
    }
    return replace(batches[0], **arrays)
