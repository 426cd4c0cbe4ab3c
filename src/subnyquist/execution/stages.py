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
    faults: series.Faults = series.Faults()
    shifts: Floats | None = None
    """(exposure, registered axis), if the frames are to be aligned."""


@dataclass(frozen=True)
class Stages:
    """All that a worker needs of a `Request`, which is all but its counts.

    Attributes:
        group: the sizes of the group's dimensions, which are the last pixel axes of every box.
    """

    method: Method
    channels: Channels
    group: Sizes
    screened: bool
    mueller: Floats | None

    def survey(self, sample: Piece | None, *witnesses: Piece) -> Survey:
        """The faults and the shifts of a group.

        `sample` is the middle of the group, if its frames are to be aligned. `witnesses` are the
        pixels that `screening/series.py` judges by, if it is screened.
        """
        faults = series.Faults()
        with solving.one_thread():
            if witnesses:
                _, counts, error, _ = Piece.of_rows((), *witnesses)
                faults = series.judge(self.method, self.channels, counts, error)
            return Survey(faults, sample and self.aligner.find_shifts(_without(sample, faults)))

    def run(self, core: Box, piece: Piece, found: Survey) -> Arrays:
        """The result's arrays in the box `core`. `found` is the survey of its group."""
        faults, shifts = found
        piece = _without(piece, faults)
        method = replace(self.method, saturation=np.minimum(faults.ceiling, self.method.saturation))
        with solving.one_thread():
            if shifts is not None:
                aligner = replace(self.aligner, method=method)
                piece = aligner.aligned(piece, self._extent(core), shifts)
                # The pixels have been screened, and now a blurred frame would pass for a spike.
                method = replace(method, saturation=np.inf, reject_spikes=False)
            out = solving.solve(method, self.channels, piece, core, self.group, self.screened)
        out["flag"] = keep_causes(out["flag"] | faults.flag)
        if shifts is not None:
            out["frame_shift"] = shifts[(None,) * (len(core) - len(self.group))]
        return out if self.mueller is None else foreoptics.taken_out(self.mueller, out)

    def to_read(self, core: Box) -> Box:
        """All the pixels that are needed to solve those of `core`."""
        extent = self._extent(core)
        return self.aligner.around(extent) if self.method.register else extent

    def _extent(self, core: Box) -> Box:
        """The pixels that the method needs to solve `core`, without the margin for alignment."""
        if not (self.group and isinstance(self.method, CoupledMethod)):
            return core
        others = len(core) - len(self.group)
        return core[:others] + self.method.extent(core[others:], [*self.group.values()])

    @property
    def aligner(self) -> "Aligner":
        from subnyquist.execution.alignment import Aligner  # SciPy's images are slow to import

        return Aligner(self.method, self.channels, self.group)


def _without(piece: Piece, faults: series.Faults) -> Piece:
    if not faults.copied.any():
        return piece
    return piece._replace(counts=np.where(faults.copied[:, None], np.nan, piece.counts))
