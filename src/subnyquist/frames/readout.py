"""The one reader of a frame's pixels, for light frames, darks and flats alike."""

import re

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box, shape_of
from subnyquist.core.errors import InputError
from subnyquist.files.fits.text import number, text
from subnyquist.files.regions import Region
from subnyquist.frames.images import Image

FULL_SCALES = (1023, 4095, 16383, 65520, 65532, 65535)
"""The highest counts of cameras with 10 to 16 bits, some of which fill the high bits of a word."""
BIAS_PERCENTILES = (10, 90)
"""An overscan's values are clipped to these, so that a cosmic ray does not move their mean."""
NOWHERE = np.s_[0:0, 0:0]


class Readout:
    """How one camera's files are read, as its `first` light frame shows.

    `saturation` is the raw level that the user gave, if any.
    """

    def __init__(self, first: Image, beams: list[Region], saturation: float | None) -> None:
        self.first = first
        self.beams = beams
        self.saturation = saturation or np.inf
        self.overscan = _section(first, "BIASSEC")
        # A trimmed frame often keeps the keyword, and a section that reaches into a beam has light.
        exposed = _section(first, "TRIMSEC", "DATASEC")
        is_inside = np.zeros(first.shape, bool)
        is_inside[self.overscan] = True
        if shape_of(exposed) == first.shape or self.cut(is_inside).any():
            self.overscan = NOWHERE

    def read(self, image: Image, plane: int, has_bias: bool = True) -> tuple[Floats, float]:
        """A whole frame's counts above their zero level, and that level.

        A value is NaN where it is blank or masked, and +inf where it is saturated.

        The zero level is what a pixel with no charge reads. That is the level of the overscan, or
        else the pedestal that a calibration has added. Programs differ in that keyword's sign.
        """
        image.require_shape(self.first.shape)
        raw = image.pixels(plane)
        bias = raw[self.overscan]
        bias = bias[np.isfinite(bias)]
        if has_bias and bias.size:
            zero_level = np.clip(bias, *np.percentile(bias, BIAS_PERCENTILES)).mean()
        else:
            zero_level = abs(number(image.header, "PEDESTAL"))
        counts = raw - zero_level
        counts[np.isinf(raw)] = np.nan
        counts[raw >= min(image.saturation, self.saturation, _clipping_level(raw))] = np.inf
        return counts, zero_level

    def cut(self, frame: np.ndarray) -> np.ndarray:
        """The beams, shape (beam, y, x)."""
        return np.array([frame[beam.slices] for beam in self.beams])


def _section(image: Image, *keys: str) -> Box:
    """The rows and columns that the first of `keys` to do so gives as [x1:x2,y1:y2], from 1."""
    for key in keys:
        stated = text(image.header, key).replace(" ", "")
        found = re.fullmatch(r"\[(\d+):(\d+),(\d+):(\d+)\]", stated)
        if found:
            x1, x2, y1, y2 = map(int, found.groups())
            return slice(min(y1, y2) - 1, max(y1, y2)), slice(min(x1, x2) - 1, max(x1, x2))
    return NOWHERE


def _clipping_level(raw: Floats) -> float:
    """A converter's full scale, if the counts pile up there and go no higher; else infinity."""
    peak = np.fmax.reduce(raw, None)
    return peak if peak in FULL_SCALES and np.count_nonzero(raw == peak) > 1 else np.inf


def require_32_bits(values: Floats, what: str) -> None:
    """An observation is stored in single precision."""
    if np.abs(values).max(initial=0, where=np.isfinite(values)) > np.finfo(np.float32).max:
        raise InputError(f"{what} is too large for 32 bits; mark a bad pixel as NaN")
