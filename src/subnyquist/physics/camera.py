"""The dual-beam integrating camera and its noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.seeds import stream
from subnyquist.physics.timing import Timing

NOISES = ("additive", "photon")

DIMMEST_ERROR_BAR = 0.01
"""A photon error bar is never that of less than this fraction of the mean intensity."""


def duty_cycle(dead_time: float, timing: Timing) -> float:
    """The fraction of each exposure in which the camera collects light."""
    duty = 1 - checks.positive("dead_time", dead_time, or_zero=True) / timing.exposure_time
    if duty < 1e-6:
        raise InputError(
            f"dead_time ({dead_time:g} s) must be shorter than "
            f"exposure_time ({timing.exposure_time:g} s)"
        )
    return duty


@dataclass(frozen=True)
class Camera:
    """Noise of σ = I / ((S/N) √photons). Photon noise has the variance σ² × signal / I."""

    timing: Timing
    snr: float
    """The S/N of one beam in one exposure with no dead time. It is infinite for no noise."""
    noise: str = "additive"
    photons: float = 1.0
    """The photons in one frame, over those in the exposure that `snr` refers to."""
    read_variance: float = 0.0
    """Added to photon noise, in units of σ²."""

    def __post_init__(self) -> None:
        checks.one_of("noise", self.noise, NOISES)

    @classmethod
    def of_electrons(cls, timing: Timing, electrons: float, read_noise: float) -> Self:
        """One that records `electrons` at the mean intensity, with `read_noise` electrons rms."""
        return cls(timing, math.sqrt(electrons), "photon", read_variance=read_noise**2 / electrons)

    def record(
        self, signal: Floats, intensity: float, *, seed: int, trials: Sequence[int]
    ) -> tuple[Floats, Floats | None]:
        """Noisy counts of `signal` (trial, ..., exposure, beam), and their 1σ errors.

        A trial's deviates are the same for every scheme at one S/N. Photon errors come from the
        noisy counts, as an observer's would.
        """
        if math.isinf(self.snr):
            return signal, None
        counts = np.empty(signal.shape)  # worked on in place, since a scene's are large
        for deviates, trial in zip(counts, trials, strict=True):
            stream(seed, "noise", self.snr, trial).standard_normal(out=deviates)
        sigma = intensity / self.snr / math.sqrt(self.photons)
        if self.noise == "additive":
            counts *= sigma
            counts += signal
            return counts, np.array(sigma)
        counts *= sigma * np.sqrt(np.maximum(signal / intensity, 0) + self.read_variance)
        counts += signal
        brightness = np.maximum(counts / intensity, DIMMEST_ERROR_BAR)
        return counts, sigma * np.sqrt(brightness + self.read_variance)
