"""From a raw frame to its beams' counts and their variances."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.files.fits import keywords
from subnyquist.frames.headers import Frame
from subnyquist.frames.images import Image, open_image
from subnyquist.frames.masters import Master
from subnyquist.frames.readout import Readout, require_32_bits

LEAST_VARIANCE = 1.0
"""In electrons squared. A pixel that caught no light is not known exactly."""
KEPT_VALUES = 5_000_000
"""Of a camera's first frames: a short burst is read once, for all the passes over it."""
ELECTRONS = (1e-6, 1e12)
"""The range of a gain. It is wider than any camera's, and keeps the errors within 32 bits."""


@dataclass(frozen=True)
class Exposure:
    """Arrays of the shape (beam, y, x)."""

    counts: Floats
    """NaN where the frame, the dark or the flat has no value, and where the frame is saturated."""
    variance: Floats | None
    saturated: Bools


@dataclass(frozen=True)
class DetectorNoise:
    """What the user says of the detector."""

    gain: float | Literal["header"] | None
    """Electrons per count. Without it there are no variances."""
    read_noise: float | None
    """In electrons."""
    saturation: float | None
    """In raw counts, if below the level that the file itself shows."""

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

    @property
    def variables(self) -> list[str]:
        """Of an observation that is stacked with this noise."""
        return ["counts"] if self.gain is None else ["counts", "counts_error"]


@dataclass
class CalibratedCamera:
    """counts = (raw − dark) / flat, and σ² = (gain (raw − dark) + read_noise²) / (gain flat)²."""

    noise: DetectorNoise
    readout: Readout
    dark: Master | None
    flat: Master | None
    _latest: Image | None = None
    _kept: dict[Frame, Exposure] = field(default_factory=dict)

    def image(self, frame: Frame) -> Image:
        """A cube is opened, and perhaps unpacked, once for all its frames."""
        if self._latest is None or self._latest.path != frame.path:
            with open_image(frame.path) as image:
                self._latest = image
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

    def read(self, frame: Frame) -> Exposure:
        if frame in self._kept:
            return self._kept[frame]
        exposure = self._calibrated(frame)
        if (len(self._kept) + 1) * exposure.counts.size <= KEPT_VALUES:
            self._kept[frame] = exposure
        return exposure

    def _calibrated(self, frame: Frame) -> Exposure:
        flat = self.flat.values if self.flat else 1.0
        signal = self.above_zero(frame) - (self.dark.values if self.dark else 0.0)
        require_32_bits(signal, f"{frame.label}: a pixel")
        counts = signal / flat
        if self.flat:
            require_32_bits(counts, f"{frame.label}: a pixel, divided by {self.flat.name},")
        saturated = np.isinf(counts)
        counts[saturated] = signal[saturated] = np.nan
        gain = self.gain_of(frame)
        if gain is None:
            return Exposure(counts, None, saturated)
        read_variance = (self.noise.read_noise or 0) ** 2
        variance = np.maximum(gain * signal + read_variance, max(read_variance, LEAST_VARIANCE))
        return Exposure(counts, variance / (gain * flat) ** 2, saturated)


def read_exposure(cameras: Sequence[CalibratedCamera], frames: Sequence[Frame]) -> Exposure:
    """Both beams, from one camera's frame or from two cameras'."""
    parts = [camera.read(frame) for camera, frame in zip(cameras, frames, strict=True)]
    if len(parts) == 1:
        return parts[0]
    variances = [part.variance for part in parts if part.variance is not None]
    return Exposure(
        np.concatenate([part.counts for part in parts]),
        np.concatenate(variances) if variances else None,
        np.concatenate([part.saturated for part in parts]),
    )


def _checked_gain(name: str, gain: float) -> float:
    if not ELECTRONS[0] <= gain <= ELECTRONS[1]:
        raise InputError(
            f"{name} is {gain:g} electrons per count, and must lie between {ELECTRONS[0]:g} and "
            f"{ELECTRONS[1]:g}"
        )
    return gain
