"""From a raw frame to its beams' counts and their variances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import warn
from subnyquist.files.fits import keywords
from subnyquist.frames.beams import Beam
from subnyquist.frames.headers import Frame
from subnyquist.frames.images import Image, Section, open_image, require_32_bits
from subnyquist.frames.masters import Master

FULL_SCALES = (1023, 4095, 16383, 65520, 65532, 65535)
"""Of cameras with 10 to 16 bits, some of which fill the high bits of a word."""
LEAST_VARIANCE = 1.0
"""In electrons squared. A pixel that caught no light is not known exactly."""
KEPT_VALUES = 2_000_000
"""Of the frames last read: a small series is read once, for all the passes over it."""
ELECTRONS = (1e-6, 1e12)
"""The range of a gain. It is wider than any camera's, and keeps the errors within 32 bits."""


@dataclass(frozen=True)
class Exposure:
    """Arrays of the shape (beam, y, x)."""

    counts: Floats
    """NaN where the frame, the dark or the flat has no value."""
    variance: Floats | None
    saturated: Bools


@dataclass(frozen=True)
class Noise:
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


@dataclass
class Camera:
    """counts = (raw − dark) / flat, and σ² = (gain (raw − dark) + read_noise²) / (gain flat)²."""

    noise: Noise
    beams: list[Beam]
    dark: Master | None
    flat: Master | None
    overscan: Section | None

    def __post_init__(self) -> None:
        self._latest: Image | None = None
        values = len(self.beams) * math.prod(self.beams[0].shape)
        self.read = lru_cache(min(KEPT_VALUES // values, 1000))(self._read)

    def image(self, frame: Frame) -> Image:
        """A cube is opened, and perhaps unpacked, once for all its frames."""
        if self._latest is None or self._latest.path != frame.path:
            with open_image(frame.path) as image:
                self._latest = image
        return self._latest

    def raw(self, frame: Frame) -> tuple[Floats, float]:
        """The beams' counts as the file has them, and what a pixel with no charge reads."""
        image = self.image(frame)
        pixels = image.pixels(frame.plane)
        raw = np.array([beam.cut(pixels) for beam in self.beams])
        if not raw.any():  # the camera's mark for a lost frame, which the dark would disguise
            raw[:] = np.nan
        return raw, image.zero_level(pixels, self.overscan)

    def gain_of(self, frame: Frame) -> float | None:
        if self.noise.gain != "header":
            return self.noise.gain
        if not (found := keywords.first_number(self.image(frame).header, keywords.GAIN)):
            keys = ", ".join(keywords.GAIN)
            raise InputError(f"{frame.path}: none of {keys} holds a gain; give --gain as a number")
        return _checked_gain(f"{frame.path}: {found[0]}", found[1])

    def _read(self, frame: Frame) -> Exposure:
        raw, zero_level = self.raw(frame)
        saturated = raw >= min(self.noise.saturation or math.inf, self.image(frame).saturation)
        if not saturated.any():
            _warn_if_clipped(raw)
        dark, flat = self.dark.values if self.dark else 0.0, self.flat.values if self.flat else 1.0
        signal = raw - (zero_level + dark)
        signal[np.isinf(signal)] = np.nan
        require_32_bits(signal, f"{frame.label}: a pixel")
        counts = signal
        if self.flat:
            counts = signal / flat
            require_32_bits(counts, f"{frame.label}: a pixel, divided by {self.flat.name},")
        if saturated.any():
            saturated &= np.isfinite(dark * flat)
        if (gain := self.gain_of(frame)) is None:
            return Exposure(counts, None, saturated)
        read_variance = (self.noise.read_noise or 0) ** 2
        variance = gain * signal + read_variance
        np.maximum(variance, max(read_variance, LEAST_VARIANCE), out=variance)
        variance /= (gain * flat) ** 2
        return Exposure(counts, variance, saturated)


def read_exposure(cameras: Sequence[Camera], frames: Sequence[Frame]) -> Exposure:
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


def _warn_if_clipped(raw: Floats) -> None:
    if (peak := np.fmax.reduce(raw, None)) in FULL_SCALES and np.count_nonzero(raw == peak) > 1:
        warn(f"counts stop at {peak:g}; if the camera saturates there, give --saturation {peak:g}")
