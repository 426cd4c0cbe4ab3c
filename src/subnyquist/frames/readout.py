"""The one reader of a frame's pixels, for light frames, darks and flats alike."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.files.regions import Region, size_of
from subnyquist.frames.images import Image, Section
from subnyquist.observation.units import as_number

FULL_SCALES = (1023, 4095, 16383, 65520, 65532, 65535)
"""The highest counts of cameras with 10 to 16 bits, some of which fill the high bits of a word."""
BIAS_PERCENTILES = (10, 90)
"""An overscan's values are clipped to these, so that a cosmic ray does not move their mean."""


@dataclass(frozen=True)
class Readout:
    """How one camera's files are read."""

    shape: tuple[int, int]
    beams: list[Region]
    overscan: Section | None
    saturation: float
    """The raw level that the user gave, or infinity."""
    ignored: Collection[str]
    """The keywords and masks that the user has told us to pass over."""

    def read(self, image: Image, plane: int) -> tuple[Floats, float]:
        """A whole frame's counts above their zero level, and that level.

        A value is NaN where it is blank or masked, and +inf where it is saturated.
        """
        if image.shape != self.shape:
            raise InputError(
                f"{image.path}: it is {size_of(image.shape)} pixels, and the frames are "
                f"{size_of(self.shape)}"
            )
        raw = image.pixels(plane, self.ignored)
        ceiling = min(image.saturation, self.saturation, _clipping_level(raw))
        zero_level = self._zero_level(image, raw)
        counts = raw - zero_level
        counts[np.isinf(raw)] = np.nan
        counts[raw >= ceiling] = np.inf
        return counts, zero_level

    def cut(self, frame: Floats) -> Floats:
        """The beams, shape (beam, y, x)."""
        return np.array([beam.cut(frame) for beam in self.beams])

    def _zero_level(self, image: Image, raw: Floats) -> float:
        """What a pixel with no charge reads: the level of the overscan, or else the pedestal.

        A calibration adds a pedestal to keep the counts positive. Programs differ in the sign of
        the keyword.
        """
        bias = raw[self.overscan] if self.overscan else np.empty(0)
        bias = bias[np.isfinite(bias)]
        if bias.size:
            return float(np.clip(bias, *np.percentile(bias, BIAS_PERCENTILES)).mean())
        return abs(as_number(image.text("PEDESTAL")) or 0.0)


def overscan_of(image: Image, beams: list[Region]) -> Section | None:
    """The pixels that hold only the bias.

    A trimmed frame often keeps the keyword, and a section that reaches into a beam has light.
    """
    section = image.section("BIASSEC")
    exposed = image.section("TRIMSEC") or image.section("DATASEC")
    is_trimmed = exposed and tuple(part.stop - part.start for part in exposed) == image.shape
    if section is None or is_trimmed:
        return None
    is_inside = np.zeros(image.shape, bool)
    is_inside[section] = True
    return None if any(beam.cut(is_inside).any() for beam in beams) else section


def _clipping_level(raw: Floats) -> float:
    """A converter's full scale, if the counts pile up there and go no higher; else infinity."""
    peak = np.fmax.reduce(raw, None)
    return peak if peak in FULL_SCALES and np.count_nonzero(raw == peak) > 1 else np.inf


def require_32_bits(values: Floats, what: str) -> None:
    """An observation is stored in single precision."""
    size = np.abs(values).max(initial=0, where=np.isfinite(values))
    if size > np.finfo(np.float32).max:
        raise InputError(
            f"{what} is {size:.3g} in size, too large for 32 bits; mark a bad pixel as NaN"
        )
