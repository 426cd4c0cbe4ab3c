"""From a raw frame to its beams' counts and their variances."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.files.fits import keywords
from subnyquist.frames.headers import Frame
from subnyquist.frames.images import Image, read_image
from subnyquist.frames.masters import Master
from subnyquist.frames.readout import Readout, require_32_bits

LEAST_VARIANCE = 1.0
"""No variance is below this, in electrons squared. A pixel that caught no light is not exact."""
KEPT_VALUES = 5_000_000
"""This many values of a camera's first frames are kept, so that a short burst is read only once."""
ELECTRONS = (1e-6, 1e12)
"""The range of a gain. It is wider than any camera's, and keeps the errors within 32 bits."""


@dataclass(frozen=True)
class DetectorNoise:
    """What the user says of the detector."""

    gain: float | Literal["header"] | None
    """Electrons per count. Without it there are no variances."""
    read_noise: float | None
    """The read noise in electrons."""
    saturation: float | None
    """The raw count at which the camera clips, if that is below what the file itself shows."""

    def __post_init__(self) -> None:
        if self.gain not in (None, "header"):
            _checked_gain("--gain", checks.positive("--gain", self.gain))
        if self.saturation is not None:
            checks.positive("--saturation", self.saturation)
        if self.read_noise is None:
            return
        if self.gain is None:
            raise InputError("--read-noise is in electrons, and so needs --gain")
        if checks.positive("--read-noise", self.read_noise, or_zero=True) > ELECTRONS[1]:
            raise InputError(f"--read-noise is in electrons, and cannot be {self.read_noise:g}")


@dataclass
class CalibratedCamera:
    """counts = (raw − dark) / flat, and σ² = (gain (raw − dark) + read_noise²) / (gain flat)²."""

    noise: DetectorNoise
    readout: Readout
    dark: Master | None
    flat: Master | None
    _latest: Image | None = None
    _kept: dict[Frame, Floats] = field(default_factory=dict)

    def image(self, frame: Frame) -> Image:
        """A cube is opened, and perhaps unpacked, once for all its frames."""
        if self._latest is None or self._latest.path != frame.path:
            self._latest = read_image(frame.path)
        return self._latest

    def above_zero(self, frame: Frame) -> Floats:
        """The beams' counts above the zero level, shape (beam, y, x); +inf where saturated."""
        whole, zero_level = self.readout.read(self.image(frame), frame.plane)
        counts = self.readout.cut(whole)
        if np.all(counts == -zero_level):  # a camera's mark for a lost frame is a frame of zeros
            counts[:] = np.nan
        return counts

    def gain_of(self, frame: Frame) -> float | None:
        if self.noise.gain != "header":
            return self.noise.gain
        with naming(frame.path):
            return _checked_gain(*keywords.gain(self.image(frame).header))

    def read(self, frame: Frame) -> Floats:
        """(variable, beam, y, x): the counts, and their variance if the gain is known.

        Both are NaN where the frame, the dark or the flat has no value. A saturated count is +inf.
        """
        if frame in self._kept:
            return self._kept[frame]
        flat = self.flat.values if self.flat else 1.0
        signal = self.above_zero(frame) - (self.dark.values if self.dark else 0.0)
        require_32_bits(signal, f"{frame.label}: a pixel")
        arrays = [signal / flat]
        if self.flat:
            require_32_bits(arrays[0], f"{frame.label}: a pixel, divided by {self.flat.name},")
        gain = self.gain_of(frame)
        if gain:
            read_variance = (self.noise.read_noise or 0) ** 2
            variance = np.maximum(gain * signal + read_variance, max(read_variance, LEAST_VARIANCE))
            arrays.append(np.where(np.isinf(signal), np.nan, variance) / (gain * flat) ** 2)
        exposure = np.array(arrays)
        if (len(self._kept) + 1) * signal.size <= KEPT_VALUES:
            self._kept[frame] = exposure
        return exposure


def _checked_gain(name: str, gain: float) -> float:
    if not ELECTRONS[0] <= gain <= ELECTRONS[1]:
        raise InputError(
            f"{name} is {gain:g} electrons per count, and must lie between {ELECTRONS[0]:g} and "
            f"{ELECTRONS[1]:g}"
        )
    return gain
