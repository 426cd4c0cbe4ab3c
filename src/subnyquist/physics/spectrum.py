"""Power spectra of the seeing, and the covariance that they imply."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import fft

from subnyquist.core.arrays import Floats

Spectrum = Callable[[Floats], Floats]
"""Power, on any scale, at frequencies in Hz."""

FINEST_STEP = 1e-3
"""Seconds. Seeing reaches 500 Hz, so a longer step is averaged over parts of this length."""


def lites(frequency: Floats) -> Floats:
    """A fit to the spectrum of Lites (1987), good to 0.11 dex over 0–510 Hz."""
    return (
        (1 + frequency / 1.24) ** -3.344
        + 10**-3.599 * (1 + frequency / 26.54) ** -2.558
        + 10**-6.424
    )


@dataclass(frozen=True)
class TabulatedSpectrum:
    """A table joined by power laws: flat below its first row, falling as f⁻² past its last.

    Tuples make it hashable, so that what is derived from a spectrum can be cached.
    """

    frequency: tuple[float, ...]
    power: tuple[float, ...]

    def __call__(self, frequency: Floats) -> Floats:
        known = np.array(self.frequency)
        power = np.array(self.power)
        first = known[known > 0][0]

        def axis(f: Floats) -> Floats:
            """Logarithmic, but linear between 0 Hz and the first positive frequency."""
            return np.log(np.maximum(f, first) / first) + np.minimum(f, first) / first

        log_power = np.log(np.maximum(power / power.max(), 1e-20))
        inside = np.exp(np.interp(axis(frequency), axis(known), log_power))
        return inside * (known[-1] / np.maximum(frequency, known[-1])) ** 2

    def in_bands(self, width: float, frequency: Floats) -> Floats:
        """The power at each `frequency` of a series, whose frequencies are `width` Hz apart.

        A narrow line could fall between them, or be taken for a whole band. So next to a peak of
        the table, this is the mean power over the band around the frequency.
        """
        from scipy.special import exprel  # slow to import

        # At a peak, and at both ends of a flat top, the slope's sign falls.
        peaks = np.array(self.frequency[1:-1])[np.diff(np.sign(np.diff(self.power))) < 0]
        is_near = peaks.searchsorted(frequency + width) > peaks.searchsorted(frequency - width)
        low = np.maximum(frequency[is_near] - width / 2, 0)
        high = frequency[is_near] + width / 2

        # Between two points of this grid, the power's logarithm is all but a straight line.
        grid = np.unique(np.concatenate([self.frequency, low, high]))
        on_grid = self(grid)
        areas = np.diff(grid) * on_grid[:-1] * exprel(np.diff(np.log(on_grid)))
        # The power above each point. It is summed from the faint end, to keep its digits there.
        above = np.append(np.cumsum(areas[::-1])[::-1], 0)
        power = self(frequency)
        power[is_near] = (np.interp(low, grid, above) - np.interp(high, grid, above)) / (high - low)
        return power


@dataclass(frozen=True)
class HeldSpectrum:
    """The spectrum of samples that are each held for a time T, and read in shorter steps of Δt.

    The samples' own spectrum P repeats every 1/T, and holding them filters it:
    P(f) × (sinc(f T) / sinc(f Δt))². At their Nyquist frequency that leaves only 0.41 of P.
    """

    sampled: Spectrum
    sample_time: float
    step_time: float

    def __call__(self, frequency: Floats) -> Floats:
        cycles = frequency * self.sample_time
        folded = np.abs(cycles - np.rint(cycles)) / self.sample_time
        in_steps = np.sinc(np.minimum(frequency * self.step_time, 0.5))
        return self.sampled(folded) * (np.sinc(cycles) / in_steps) ** 2


def step_power(spectrum: Spectrum, length: int, step_time: float) -> Floats:
    """Power of the seeing averaged over each step, at `rfftfreq(length, step_time)`."""
    parts = min(math.ceil(round(step_time / FINEST_STEP, 6)), 1000)
    frequency = fft.rfftfreq(length, step_time)
    if isinstance(spectrum, TabulatedSpectrum):
        spectrum = partial(spectrum.in_bands, 1 / (length * step_time))
    if parts <= 1:
        return spectrum(frequency)
    power = np.zeros_like(frequency)
    rate = parts / step_time
    for alias in range(parts):
        folded = np.abs((frequency + alias / step_time + rate / 2) % rate - rate / 2)
        power += spectrum(folded) * (np.sinc(folded * step_time) / np.sinc(folded / rate)) ** 2
    return power


def long_length(steps: int, step_time: float) -> int:
    """Steps in a series so long that a window of `steps` does not feel its period."""
    from scipy.fft import next_fast_len  # slow to import, and periodic seeing does without

    return next_fast_len(max(8 * steps, min(math.ceil(8 / step_time), 2**20)), real=True)


def autocovariance(spectrum: Spectrum, steps: int, step_time: float) -> Floats:
    """Covariance at lags 0 … steps−1 of seeing that is not periodic.

    It is scaled so that a window of `steps` has unit expected variance about its own mean.
    """
    length = long_length(steps, step_time)
    power = step_power(spectrum, length, step_time)
    power[0] = 0
    lags = fft.irfft(power, length)[:steps]
    return lags / (lags[0] - variance_of_mean(lags))


def variance_of_mean(lags: Floats) -> float:
    """Variance of the mean of `len(lags)` consecutive steps."""
    steps = len(lags)
    return float(2 * lags @ np.arange(steps, 0, -1) - steps * lags[0]) / steps**2
