"""The stages that a box of counts passes, once it has been read and binned.

    leave out the series' copied frames → align → screen each pixel → solve → Mueller matrix

Pixels that were exposed together are a group. What must be the same throughout a group, the faults
of its series and the shifts of its frames, is found first, in a survey.
"""

from dataclasses import replace
from typing import NamedTuple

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


class Survey(NamedTuple):
    faults: series.Faults
    shifts: Floats | None
    """(exposure, registered axis), if the frames are to be aligned."""


def survey(
    method: Method, channels: Channels, group: Sizes, witnesses: Piece | None, sample: Piece | None
) -> Survey:
    """From some `witnesses` of one group if it is screened, and from its middle if it moves."""
    faults = series.Faults(np.zeros(channels.timing.exposures, bool))
    shifts = None
    with solving.one_thread():
        if witnesses:
            faults = series.judge(method, channels, witnesses.counts, witnesses.error)
        if sample:
            from subnyquist.execution import alignment  # SciPy's images are slow to import

            shifts = alignment.find_shifts(method, channels, _without(sample, faults), group)
    return Survey(faults, shifts)


def extent(method: Method, core: Box, group: Sizes) -> Box:
    """The pixels that are needed to solve those of `core`, once the frames are aligned."""
    if not (group and isinstance(method, CoupledMethod)):
        return core
    return core[: -len(group)] + method.extent(core[-len(group) :], [*group.values()])


def run(
    method: Method,
    channels: Channels,
    group: Sizes,
    screened: bool,
    mueller: Floats | None,
    core: Box,
    piece: Piece,
    found: Survey | None,
) -> Arrays:
    """The result's arrays in the box `core`. `found` is the survey of its group, if it has one."""
    with solving.one_thread():
        if found:
            piece = _without(piece, found.faults)
            method = replace(method, saturation=found.faults.ceiling or method.saturation)
        if found and found.shifts is not None:
            from subnyquist.execution import alignment

            box = extent(method, core, group)
            piece = alignment.aligned(method, channels, piece, box, group, found.shifts)
            # The pixels have been screened, and now a blurred frame would pass for a spike.
            method = replace(method, saturation=None, reject_spikes=False)
        out = solving.solve(method, channels, piece, core, group, screened)

    if found:
        out["flag"] = keep_causes(out["flag"] | found.faults.flag).astype(out["flag"].dtype)
    if found and found.shifts is not None:
        out["frame_shift"] = found.shifts[(None,) * (len(core) - len(group))]
    return out if mueller is None else foreoptics.taken_out(mueller, out)


def _without(piece: Piece, faults: series.Faults) -> Piece:
    if not faults.copied.any():
        return piece
    return piece._replace(counts=np.where(faults.copied[:, None], np.nan, piece.counts))
