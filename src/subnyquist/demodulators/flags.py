"""The bits of a result's `flag`, and which of them leave a pixel usable."""

from enum import IntFlag

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Ints


class Flag(IntFlag):
    MISSING_FRAMES = 1
    NO_SOLUTION = 2
    POOR_FIT = 4
    FRAMES_SHIFTED = 8
    GAIN_FITTED = 16
    OVERPOLARIZED = 32
    NO_SEEING_IN_SUM = 64
    NOT_CONVERGED = 128
    UNEXPECTED_SEEING = 256
    OUTLIERS = 512
    SATURATED = 1024
    OUT_OF_STEP = 2048
    BORDER = 4096
    NOT_SHARED = 8192
    PARTIAL_BIN = 16384


HARMLESS = (
    Flag.MISSING_FRAMES | Flag.GAIN_FITTED | Flag.OUTLIERS | Flag.NOT_SHARED | Flag.PARTIAL_BIN
)
"""These tell of something that was dealt with: the values and their errors still hold."""

PRECEDENCE = (
    Flag.SATURATED,
    Flag.OUT_OF_STEP,
    Flag.FRAMES_SHIFTED,
    Flag.UNEXPECTED_SEEING,
    Flag.POOR_FIT,
    Flag.NOT_CONVERGED,
)
"""Faults that can each bring on the signs of those after it, so that only the first is named."""

_OF_THE_FRAMES = Flag.SATURATED | Flag.OUT_OF_STEP | Flag.FRAMES_SHIFTED
_SIDE_EFFECTS = Flag.GAIN_FITTED | Flag.OVERPOLARIZED | Flag.OUTLIERS | Flag.NO_SEEING_IN_SUM
"""The bits that a fit may set by mistake, if the frames themselves are clipped or out of step."""

EXPLANATIONS = {
    Flag.MISSING_FRAMES: "frames that are NaN, blank or copies of the one before, or that have no "
    "error above zero, were left out",
    Flag.NO_SOLUTION: "a dead pixel, or too few frames left to solve it; its values are NaN",
    Flag.POOR_FIT: "the model does not explain the counts; check the modulation, the beams' "
    "gains, the stated errors and the seeing",
    Flag.FRAMES_SHIFTED: "the frames fit better one exposure earlier or later; "
    "do not use these values",
    Flag.GAIN_FITTED: "the beams' gains differ from the modulation's; the ratio was fitted",
    Flag.OVERPOLARIZED: "the degree of polarization is above 1 by more than its error allows",
    Flag.NO_SEEING_IN_SUM: "the beam sum shows no seeing, so the sparse method cannot correct it",
    Flag.NOT_CONVERGED: "the fit did not settle; the errors may be off",
    Flag.UNEXPECTED_SEEING: "the beam sum shows a vibration in step with the modulation, or "
    "contradicts the spectrum that was given",
    Flag.OUTLIERS: "frames with a value far too high or too low were left out; the rest were used",
    Flag.SATURATED: "the detector saturated, so the brightest frames are missing from the mean",
    Flag.OUT_OF_STEP: "the counts do not follow the modulation; check for a lost frame, a wrong "
    "cycle, a wrong exposure time, a stuck modulator or a series cut short",
    Flag.BORDER: "aligning the frames brought in light from beyond the edge of the image",
    Flag.NOT_SHARED: "the seeing could not be shared, so the Gaussian method solved the pixel",
    Flag.PARTIAL_BIN: "pixels with too few sound frames were left out of the bin, so it is the "
    "mean of the others",
}


def keep_causes(flag: Ints) -> Ints:
    """`flag` without the bits that another of its bits accounts for."""
    for rank, cause in enumerate(PRECEDENCE):
        symptoms = sum(PRECEDENCE[rank + 1 :]) | (_SIDE_EFFECTS if cause in _OF_THE_FRAMES else 0)
        flag = np.where(flag & cause, flag & ~int(symptoms), flag)
    return flag.astype(np.int16)


def usable(flag: xr.DataArray) -> xr.DataArray:
    """1 where no bit of `flag` says that the values or their errors cannot be trusted, else 0."""
    return ((flag & ~int(HARMLESS)) == 0).astype(np.int8).drop_attrs(deep=False)


def labels(value: int) -> str:
    """The names of the bits that are set, separated by spaces."""
    return " ".join(str(flag.name) for flag in Flag(value)).lower()
