"""Step 0: the shape of the seeing's spectrum, learnt from the half-sum.

The candidates are the Lites spectrum, the same on ever higher white floors, and the peaked spectra
that adaptive optics leaves. They are laid out from the camera's Nyquist frequency, since that sets
what the half-sum can tell apart. The half-sum's cosine transform nearly diagonalises them all, so
its power E in a band of n frequencies gives Whittle's approximation to the likelihood,

    −2 log L = Σ_bands n log V + E / V,    V = σ² (ρ λ + 1)

where λ is the candidate's power in the band, and ρ = c_I²/σ² is fitted for each candidate.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft, linalg, special

from subnyquist.core.arrays import Floats
from subnyquist.physics.spectrum import Spectrum, autocovariance, lites
from subnyquist.physics.timing import Timing

FEW_EXPOSURES = 24
"""A series no longer than this says little of the spectrum, or of whether it has a second axis."""

FLOORS = (1, 3, 8, 20, 50, 120, 300, 1000, 4000)
"""The heights of white floors under the Lites spectrum, over its power at the Nyquist frequency."""
PEAKS = (0.03, 0.06, 0.12, 0.18, 0.27, 0.5)
"""The frequencies at which the peaked spectra have their peaks, over the Nyquist frequency."""
PEAK_FLOORS = (1e-3, 3e-2)
"""The heights of white floors under a peak, over that of the peak."""
LITES_ODDS = 198
"""The prior odds of Lites's spectrum against each of the 22 others: a probability of 0.9."""

FEW_FLOORS, FEW_PEAKS, FEW_LITES_ODDS = (4, 25), (0.18, 0.45), 10 / 3
"""A series of few exposures tells fewer shapes apart, and is given these in their place."""

BLOCK_EXPOSURES = 125
"""A cosine transform takes at most this many exposures. A longer series averages several."""
BANDS = 16
"""Whittle's likelihood has this many bands, which are narrowest where a spectrum is steepest."""
SCORING_STEPS = 6
"""Fisher's scoring takes this many steps to fit c_I² for each candidate."""


def lites_on_floor(floor: float, frequency: Floats) -> Floats:
    return lites(frequency) + floor


def peaked(peak: float, floor: float, frequency: Floats) -> Floats:
    """P = 27 x / (2 + x)³ + `floor`, x = (ν / `peak`)²: it rises as ν² to 1, and falls as ν⁻⁴."""
    x = (frequency / peak) ** 2
    return 27 * x / (2 + x) ** 3 + floor


class Family:
    """The candidate spectra for one camera, from Lites's to white; or just the one `given`."""

    def __init__(self, timing: Timing, given: Spectrum | None = None) -> None:
        exposure_time = timing.exposure_time
        few = timing.exposures <= FEW_EXPOSURES
        self.spectra = (given,) if given else _candidates(0.5 / exposure_time, few)
        self._log_prior = np.zeros(len(self.spectra))
        self._log_prior[0] = np.log(FEW_LITES_ODDS if few else LITES_ODDS)

        self._blocks = math.ceil(timing.exposures / BLOCK_EXPOSURES)
        self._length = timing.exposures // self._blocks
        edges = np.unique(np.round(np.linspace(0, 1, BANDS + 1) ** 1.6 * (self._length - 1)))
        self._starts = edges[:-1].astype(int)
        widths = np.diff(edges)
        self._counts = self._blocks * widths
        unit_power = [_cosine_power(each, self._length, exposure_time) for each in self.spectra]
        self._band_power = np.add.reduceat(unit_power, self._starts, axis=1) / widths

    def probabilities(self, fluctuation: Floats, noise: Floats) -> Floats:
        """The posterior (pixel, candidate), given the half-sum (pixel, exposure) and its σ²."""
        blocks = fluctuation[:, : self._blocks * self._length].reshape(
            -1, self._blocks, self._length
        )
        squares = np.sum(fft.dct(blocks, norm="ortho")[..., 1:] ** 2, axis=1) / noise
        energy = np.add.reduceat(squares, self._starts, axis=1)
        rho = fit_rho(energy, self._counts, self._band_power)
        variance = rho[..., None] * self._band_power + 1
        deviance = np.log(variance) @ self._counts + np.einsum("pb,pmb->pm", energy, 1 / variance)
        return special.softmax(self._log_prior - deviance / 2, axis=1)


def fit_rho(energy: Floats, counts: Floats, power: Floats) -> Floats:
    """ρ (pixel, spectrum), from E/σ² (pixel, band), the bands' n, and λ (spectrum, band).

    Fisher scoring of the likelihood repeats

        ρ ← Σ ω (E/σ² − n) / Σ ω n λ,    ω = λ / (ρ λ + 1)²
    """
    excess = energy - counts
    rho = np.maximum(excess.sum(axis=1, keepdims=True), 1) / (power @ counts)
    for _ in range(SCORING_STEPS):
        omega = power / (rho[..., None] * power + 1) ** 2
        observed = np.einsum("pmb,pb->pm", omega, excess)
        rho = np.maximum(observed / np.einsum("pmb,mb->pm", omega, power * counts), rho / 10)
    return rho


family_for = lru_cache(maxsize=8)(Family)


def _candidates(nyquist: float, few: bool) -> tuple[Spectrum, ...]:
    floors, peaks = (FEW_FLOORS, FEW_PEAKS) if few else (FLOORS, PEAKS)
    peak_floors = PEAK_FLOORS[:1] if few else PEAK_FLOORS
    at_nyquist = lites(np.array(nyquist)).item()
    return (
        lites,
        *(partial(lites_on_floor, floor * at_nyquist) for floor in floors),
        *(partial(peaked, peak * nyquist, floor) for peak in peaks for floor in peak_floors),
        np.ones_like,
    )


def _cosine_power(spectrum: Spectrum, exposures: int, exposure_time: float) -> Floats:
    """The variance of each cosine of the exposure-averaged seeing, but the constant one."""
    covariance = linalg.toeplitz(autocovariance(spectrum, exposures, exposure_time))
    return np.diag(fft.dctn(covariance, norm="ortho"))[1:]
