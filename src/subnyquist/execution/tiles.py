"""Solve a group of coupled or registered pixels, a tile at a time, on plain arrays."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.blocks import Box
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.preparation import Prepared, finish
from subnyquist.execution import alignment, pieces
from subnyquist.execution.batching import Solver, one_thread
from subnyquist.execution.pieces import Piece, Tile
from subnyquist.screening.screen import solve_singly
from subnyquist.screening.stretches import group_sequence_flag

TILE_FRAMES = 2_500_000
"""Pixels × exposures in a tile."""
LEAST_TILE = 4096
"""Pixels. A smaller tile would be mostly margin."""
SAMPLE_PIXELS = 4096
SAMPLE_SIDE = 96
"""Pixels of the sample along each registered axis."""


class Survey(NamedTuple):
    """What must be the same for every tile of a group."""

    shifts: Floats
    """(exposure, registered axis)"""
    plan: Any
    flag: int = 0
    """A fault in the order of the frames, which every pixel then has."""


@dataclass(frozen=True)
class GroupSolver:
    solver: Solver
    sizes: tuple[int, ...]
    axes: tuple[int, ...]
    """Those that are registered."""

    def cores(self, frames: int | None = None) -> list[list[slice]]:
        """Where the tiles begin and end along each axis, for at most `frames` in a tile."""
        pixels = max((frames or TILE_FRAMES) // self.solver.channels.timing.exposures, LEAST_TILE)
        shape = blocks.cubic_shape(pixels, self.sizes)
        return [blocks.spans(*each) for each in zip(self.sizes, shape, strict=True)]

    @property
    def fits_one_tile(self) -> bool:
        return all(len(spans) == 1 for spans in self.cores())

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

    def solve(self, counts: Floats, error: Floats | None) -> Arrays:
        """A whole group that is in memory already, which allows larger tiles."""
        group = Piece(blocks.whole(self.sizes), counts, error)
        survey, sample = self._survey(group.cut(self.sample))
        if self.sample == group.box:
            return self._solve(sample, group.box, survey) | {"frame_shift": survey.shifts}
        out = self.solver.allocate(self.sizes)
        for core in product(*self.cores(4 * TILE_FRAMES)):
            for name, values in self.solve_tile(group, core, survey).items():
                out[name][core] = values
        return out | {"frame_shift": survey.shifts}

    def survey(self, piece: Piece) -> Survey:
        """From a `piece` that holds the `sample`."""
        return self._survey(piece.cut(self.sample))[0]

    def solve_tile(self, piece: Piece, core: Box, survey: Survey) -> Arrays:
        """The outputs for `core`, from a `piece` that holds its `extent`."""
        with one_thread():
            piece = piece.cut(self.extent(core, survey))
            if self.axes:
                piece = pieces.screened(self.solver, piece)
            tile = self._tile(piece, self._needed(core, survey), core, survey.shifts)
        return self._solve(tile, core, survey)

    def _survey(self, sample: Piece) -> tuple[Survey, Tile]:
        method, channels = self.solver.method, self.solver.channels
        shifts: Floats = np.zeros((channels.timing.exposures, 0))
        with one_thread():
            if self.axes:
                sample = pieces.screened(self.solver, sample)
                total = np.mean(sample.counts / channels.gain, axis=-1)
                shifts = alignment.find_shifts(total, self.axes)
            tile = self._tile(sample, sample.box, sample.box, shifts)
            if not isinstance(method, CoupledMethod):
                return Survey(shifts, None), tile
            plan = method.survey(channels, tile.field, self.sizes)
            return Survey(shifts, plan, group_sequence_flag(channels, tile.field.batch)), tile

    def _needed(self, core: Box, survey: Survey | None) -> Box:
        if isinstance(method := self.solver.method, CoupledMethod):
            return method.extent(core, self.sizes, None if survey is None else survey.plan)
        return core

    def _tile(self, piece: Piece, needed: Box, core: Box, shifts: Floats) -> Tile:
        border = np.zeros(blocks.shape_of(needed), bool)
        if self.axes:
            piece = pieces.aligned(piece, shifts, self.axes)
            border |= alignment.border(self.sizes, shifts, self.axes)[needed]
        return pieces.prepared_tile(self.solver, piece.cut(needed), core, border)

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
                solved = {name: values[rows] for name, values in together.items()}
                prepared.flag[prepared.alive] |= survey.flag
                self._complete(prepared, done[rows], solved, {k: v[pixels] for k, v in out.items()})
                start = rows.stop
        return {name: array.reshape(shape + array.shape[1:]) for name, array in out.items()}

    def _complete(self, prepared: Prepared, done: Bools, solved: Arrays, out: Arrays) -> None:
        """Solve singly whatever was not `done` together, and finish the batch into `out`."""
        out["flag"][:] = prepared.flag
        if not done.all():
            singly = solve_singly(self.solver.method, self.solver.channels, prepared.batch[~done])
            for name, values in singly.items():
                solved.setdefault(name, values)[~done] = values
        if prepared.alive.any():
            finish(prepared, solved, out)
