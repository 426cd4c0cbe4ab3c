"""Covariances between exposure averages of the seeing, a segment at a time.

Matrices of exposures × exposures exist only within a segment, so cost is linear in duration.
In a segment the seeing is its mean plus a part with zero mean. Segments are independent, and the
variance of a segment's mean is `drift` divided by its share of the observation. That makes the
least-squares estimate of the ensemble mean the best predictor of the observation's own mean
too, with a covariance that is smaller by `drift` × the covariance of the light.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from subnyquist.core.arrays import Floats
from subnyquist.physics.spectrum import Spectrum, autocovariance, variance_of_mean
from subnyquist.physics.timing import Timing

SEGMENT_EXPOSURES = 100
SEGMENT_STEPS = 64_000
"""The most in a segment. A matrix costs the cube of its side, so a long series is cut up."""


@dataclass(frozen=True)
class Segmentation:
    slices: list[slice]
    """The exposures of each segment."""
    lags: Floats
    drift: float
    exposures: int

    @classmethod
    @lru_cache(maxsize=8)
    def of(cls, spectrum: Spectrum, timing: Timing) -> "Segmentation":
        """Near-equal segments within both limits; an observation a quarter longer is left whole."""
        longest = min(SEGMENT_EXPOSURES, SEGMENT_STEPS // timing.per_exposure)
        count = 1 if timing.exposures <= 1.25 * longest else math.ceil(timing.exposures / longest)
        edges = np.linspace(0, timing.exposures, count + 1).round().astype(int).tolist()
        lags = autocovariance(spectrum, timing.steps, timing.step_time)
        between = variance_of_mean(lags[: edges[1] * timing.per_exposure]) - variance_of_mean(lags)
        slices = [slice(*pair) for pair in pairwise(edges)]
        return cls(slices, lags, max(between, 0) / max(count - 1, 1), timing.exposures)

    def mean_variance(self, exposures: int) -> float:
        """Variance of the mean seeing in a segment of this many exposures."""
        return self.drift * self.exposures / exposures

    def with_steps(self, row: Floats) -> Floats:
        """K Wᵀ, shape (step, exposure), for zero-mean seeing in one segment.

        W averages `row` (exposure, step within it) times the seeing over each exposure.
        """
        exposures, per_exposure = row.shape
        if not row.any():
            return np.zeros((row.size, exposures))
        operator = (np.eye(exposures)[..., None] * row).reshape(exposures, -1) / per_exposure
        operator -= operator.mean(axis=1, keepdims=True)
        # K is Toeplitz, so this is a convolution. SciPy's matmul_toeplitz picks slow FFT lengths.
        steps = row.size
        length = fft.next_fast_len(2 * steps, real=True)
        kernel = self.lags[abs(np.arange(1 - steps, steps))]
        product = fft.irfft(fft.rfft(operator, length) * fft.rfft(kernel, length), length)
        product = product[:, steps - 1 : 2 * steps - 1]
        return (product - product.mean(axis=1, keepdims=True)).T

    def between(self, rows: Floats) -> Floats:
        """W_k K W_lᵀ, shape (k, l, exposure, exposure), for `rows` (exposure, step, k)."""
        spread = [self.with_steps(rows[..., k]) for k in range(rows.shape[-1])]
        return np.stack([average(rows, each) for each in spread], axis=1)


def average(rows: Floats, series: Floats) -> Floats:
    """W_k applied to `series` (step, x), for `rows` (exposure, step, k). Gives (k, exposure, x)."""
    blocks = series.reshape(*rows.shape[:2], -1)
    return np.swapaxes(rows.mT @ blocks, 0, 1) / rows.shape[1]
