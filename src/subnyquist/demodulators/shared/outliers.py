"""The deviations that the shared method puts to the one test for outliers.

A hit in one beam shows in the half-sum and the half-difference alike, so their falls are added.
"""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import outliers
from subnyquist.demodulators.shared import differences, sums

FELLOWS = 100
"""Pixels that stand for the patch."""


def find(summed: sums.Sums, found: differences.Fit, valid: Bools) -> Bools:
    """(pixel, frame): one frame that is spoilt as a whole, or else each pixel's worst outlier."""
    residual = differences.studentised(found) * valid
    fellows = slice(None, None, max(len(valid) // FELLOWS, 1))
    if (spoilt := _spoilt_frame(residual[fellows], found.freedom.max())).any():
        return np.broadcast_to(spoilt, valid.shape)
    falls = residual**2 + sums.falls(summed) * valid
    # A gust of seeing disturbs one frame of many pixels, and a restless pixel many of its frames.
    level = np.maximum(_level(falls[fellows], 0, quantile=0.85), _level(falls, 1, quantile=0.5))
    return outliers.worst(falls / np.maximum(level, 1), found.freedom)


def _spoilt_frame(residual: Floats, freedom: float) -> Bools:
    """(1, frame): an outlier of the median pixel, if it is off the same way in nearly all."""
    low, common, high = np.quantile(residual, [0.1, 0.5, 0.9], axis=0, keepdims=True)
    squares, left = common**2, np.array([freedom])
    deviation = outliers.deviation(squares, squares.sum(axis=1), left)
    return outliers.worst(deviation, left) & (low * high >= 0)


def _level(falls: Floats, axis: int, quantile: float) -> Floats:
    """The size of the `falls` along `axis`, over what two degrees of freedom give."""
    place = int(quantile * falls.shape[axis])
    return np.sort(falls, axis=axis).take([place], axis) / special.chdtri(2, 1 - quantile)
