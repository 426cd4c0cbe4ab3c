"""The stages that a box of counts passes, once it has been read and binned.

    leave out the series' copied frames → align → screen each pixel → solve → Mueller matrix

Pixels that were exposed together are a group. What must be the same throughout a group, the faults
of its series and the shifts of its frames, is found first.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box, Sizes
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.demodulators.flags import keep_causes
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.execution import foreoptics, solving
from subnyquist.execution.pieces import Piece
from subnyquist.screening.series import Faults

if TYPE_CHECKING:
    from subnyquist.execution.alignment import Aligner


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

    def shifts(self, sample: Piece, faults: Faults) -> Floats:
        """The shifts (exposure, registered axis) of a group, from a `sample` of its middle."""
        _, sample = allowing_for(faults, self.method, sample)
        with solving.one_thread():
            return self.aligner.find_shifts(sample)

    def run(self, core: Box, piece: Piece, faults: Faults, shifts: Floats | None) -> Arrays:
        """The result's arrays in the box `core`, given its group's `faults` and `shifts`."""
        method, piece = allowing_for(faults, self.method, piece)
        with solving.one_thread():
            if shifts is not None:
                aligner = replace(self.aligner, method=method)
                piece = aligner.aligned(piece, self._extent(core), shifts)
                # The pixels have been screened, and now a blurred frame would pass for a spike.
                method = replace(method, saturation=np.inf, reject_spikes=False)
            out = solving.solve(method, self.channels, piece, core, self.group, self.screened)
        flag = np.asarray(faults.flag)
        out["flag"] = keep_causes(out["flag"] | flag[core[: flag.ndim]])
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


def allowing_for(faults: Faults, method: Method, piece: Piece) -> tuple[Method, Piece]:
    """The `method` with the series' ceiling, and the `piece` without its copied frames."""
    method = replace(method, saturation=np.minimum(faults.ceiling, method.saturation))
    if faults.copied.any():
        piece = piece._replace(counts=np.where(faults.copied[:, None], np.nan, piece.counts))
    return method, piece
