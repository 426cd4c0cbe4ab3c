"""Solve a group of coupled or registered pixels, a tile at a time, on plain arrays."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.demodulators.interface import Arrays
from subnyquist.execution import alignment, fields
from subnyquist.execution.batching import Solver, one_thread
from subnyquist.execution.fields import Tile
from subnyquist.execution.pieces import Piece

SAMPLE_PIXELS = 4096
SAMPLE_SIDE = 96
"""Pixels of the sample along each registered axis."""


class Survey(NamedTuple):
    """What must be the same for every tile of a group."""

    shifts: Floats
    """(exposure, registered axis)"""
    plan: Any
    flag: int = 0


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
        """From a `piece` that holds the `sample`."""
        return self._survey(piece.cut(self.sample))[0]

    def solve(self, piece: Piece, core: Box, survey: Survey | None) -> Arrays:
        """The outputs for `core`, from its `extent`; with no `survey`, from the whole group."""
        if survey is None:
            survey, sample = self._survey(piece.cut(self.sample))
            if self.sample == core:
                return self._solve(sample, core, survey)
        with one_thread():
            piece = piece.cut(self.extent(core, survey))
            if self.axes:
                piece = fields.screened(self.solver, piece, self.axes)
            tile = self._tile(piece, self._needed(core, survey), core, survey.shifts)
        return self._solve(tile, core, survey)

    def _survey(self, sample: Piece) -> tuple[Survey, Tile]:
        method, channels = self.solver.method, self.solver.channels
        shifts: Floats = np.zeros((channels.timing.exposures, 0))
        with one_thread():
            if self.axes:
                sample = fields.screened(self.solver, sample, self.axes)
                total = np.mean(sample.counts / channels.gain, axis=-1)
                shifts = alignment.find_shifts(total, self.axes)
            tile = self._tile(sample, sample.box, sample.box, shifts)
            if not isinstance(method, CoupledMethod):
                return Survey(shifts, None), tile
            plan = method.survey(channels, tile.field, self.sizes)
            return Survey(shifts, plan, self.solver.group_flag(tile.field.batch)), tile

    def _needed(self, core: Box, survey: Survey | None) -> Box:
        if isinstance(method := self.solver.method, CoupledMethod):
            return method.extent(core, self.sizes, None if survey is None else survey.plan)
        return core

    def _tile(self, piece: Piece, needed: Box, core: Box, shifts: Floats) -> Tile:
        border = np.zeros(blocks.shape_of(needed), bool)
        if self.axes:
            piece = fields.aligned(piece, shifts, self.axes)
            border |= alignment.border(self.sizes, shifts, self.axes)[needed]
        return fields.prepared_tile(self.solver, piece.cut(needed), core, border)

    def _solve(self, tile: Tile, core: Box, survey: Survey) -> Arrays:
        method, channels = self.solver.method, self.solver.channels
        shape = blocks.shape_of(core)
        out = self.solver.allocate((math.prod(shape),))
        done = np.zeros(len(tile.field.batch), bool)
        together: Arrays = {}
        with one_thread():
            if isinstance(method, CoupledMethod):
                done, together = method.solve_together(
                    channels, tile.field, core, self.sizes, survey.plan
                )
            start = 0
            for pixels, prepared in tile.batches:
                rows = slice(start, start + len(prepared.batch))
                solved = done[rows], {name: values[rows] for name, values in together.items()}
                prepared.flag[prepared.alive] |= survey.flag
                self.solver.complete(prepared, {k: v[pixels] for k, v in out.items()}, solved)
                start = rows.stop
        out = {name: array.reshape(shape + array.shape[1:]) for name, array in out.items()}
        return out | {"frame_shift": survey.shifts}
