"""The stages that a box of counts passes, once it has been read and binned.

    leave out the series' copied frames → align → screen each pixel → solve → Mueller matrix

Pixels that were exposed together are a group. What must be the same throughout a group, the faults
of its series and the shifts of its frames, is found first, in a survey.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box, Sizes
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.demodulators.flags import keep_causes
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.execution import foreoptics, solving
from subnyquist.execution.pieces import Piece
from subnyquist.screening import series

if TYPE_CHECKING:
    from subnyquist.execution.alignment import Aligner


class Survey(NamedTuple):
    faults: series.Faults
    shifts: Floats | None
    """(exposure, registered axis), if the frames are to be aligned."""


@dataclass(frozen=True)
class Stages:
    """All that a worker needs of a request, which is all but its counts."""

    method: Method
    channels: Channels
    group: Sizes
    """The last axes of every box."""
    screened: bool
    mueller: Floats | None

    def survey(self, sample: Piece | None, *witnesses: Piece) -> Survey:
        """From a group's middle if its frames move, and from its `witnesses` if it is screened."""
        faults = series.Faults(np.zeros(self.channels.timing.exposures, bool))
        with solving.one_thread():
            if witnesses:
                _, counts, error, _ = Piece.of_rows((), *witnesses)
                faults = series.judge(self.method, self.channels, counts, error)
            return Survey(faults, sample and self._aligner.find_shifts(_without(sample, faults)))

    def run(self, core: Box, piece: Piece, found: Survey | None) -> Arrays:
        """The result's arrays in the box `core`. `found` is the survey of its group, if any."""
        method = self.method
        with solving.one_thread():
            if found:
                piece = _without(piece, found.faults)
                method = replace(method, saturation=found.faults.ceiling or method.saturation)
            if found and found.shifts is not None:
                aligner = replace(self._aligner, method=method)
                piece = aligner.aligned(piece, self._extent(core), found.shifts)
                # The pixels have been screened, and now a blurred frame would pass for a spike.
                method = replace(method, saturation=None, reject_spikes=False)
            out = solving.solve(method, self.channels, piece, core, self.group, self.screened)
        out["flag"] = keep_causes(out["flag"] | (found.faults.flag if found else 0))
        if found:
            out["frame_shift"] = np.array(found.shifts, ndmin=len(core) - len(self.group) + 2)
        return out if self.mueller is None else foreoptics.taken_out(self.mueller, out)

    def sample(self, box: Box) -> Box:
        """The part of the group in `box` on which its shifts are measured."""
        return box[: -len(self.group)] + self._aligner.sample()

    def to_read(self, core: Box) -> Box:
        """All the pixels that are needed to solve those of `core`."""
        extent = self._extent(core)
        return self._aligner.around(extent) if self.method.register else extent

    def _extent(self, core: Box) -> Box:
        """The same, once the frames are aligned."""
        if not (self.group and isinstance(self.method, CoupledMethod)):
            return core
        others = len(core) - len(self.group)
        return core[:others] + self.method.extent(core[others:], [*self.group.values()])

    @property
    def _aligner(self) -> "Aligner":
        from subnyquist.execution.alignment import Aligner  # SciPy's images are slow to import

        return Aligner(self.method, self.channels, self.group)


def _without(piece: Piece, faults: series.Faults) -> Piece:
    if not faults.copied.any():
        return piece
    return piece._replace(counts=np.where(faults.copied[:, None], np.nan, piece.counts))
