"""Values that the rest of their window cannot predict, such as a cosmic ray's.

A value's *fall* is the amount by which χ² falls if that value is left out. For residuals r with the
precision matrix P, it is (P r)_j² / P_jj. An outlier in one beam shows in the half-sum and the
half-difference alike, so the falls of the two are added. Under noise alone, their sum is a χ² with
two degrees of freedom. It is divided by the usual level of such sums, and then takes the test that
every method uses, whose tails are heavier than that, to allow for gusts of seeing.
"""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import outliers
from subnyquist.demodulators.shared import neighbours
from subnyquist.demodulators.shared.differences import Posterior
from subnyquist.demodulators.shared.windows import WindowFit

SAMPLED_WINDOWS = 100
"""What is usual in each frame is measured on about this many of the patch's windows."""


def find(fit: WindowFit, valid: Bools) -> Bools:
    """The outliers (pixel, frame) among the values that are `valid`.

    If one frame is spoilt in the whole patch, only that is returned. Otherwise each window tests
    its worst value, and a value is an outlier if most of the windows that hold it say so.
    """
    found = fit.as_measured
    windows = len(fit.indices)
    usable = valid[fit.indices].reshape(windows, -1)
    sample = slice(None, None, windows // SAMPLED_WINDOWS + 1)
    # Each residual is studentised: its square says how far χ² would fall without that value.
    precision_diagonal = found.probability @ (found.precision @ (found.basis**2).T)
    pull = (found.weights * found.residual) @ found.basis.T  # P r
    in_difference = pull / np.sqrt(precision_diagonal + 1e-15) * usable
    if fit.indices.shape[1] == 1:
        spoilt = _spoilt_frame(in_difference[sample], found)
        if spoilt.any():
            return valid & spoilt

    precision = fit.modes.shapes * fit.modes.weights @ fit.modes.shapes.T
    in_sum = (
        fit.unexplained.reshape(windows, -1) @ (precision / np.sqrt(np.diag(precision))) * usable
    )
    falls = in_difference**2 + in_sum**2
    # The test below is most lenient at a level of 1 and with unlimited freedom. Usually not even
    # the largest fall passes it then, and the slow search for the levels can be skipped.
    could_be_outlier = outliers.is_outlier(falls.max(keepdims=True), np.array([np.inf]))
    if not could_be_outlier:
        return np.zeros_like(valid)
    # A gust of seeing raises the falls of one frame in many windows, and fine structure raises all
    # the falls of one window. So each fall is measured against the higher of two levels: that of
    # the same value in the other windows, and that of its own window. A median is less precise than
    # a mean, so a level is credited with the freedom of only half the window's values.
    level = np.maximum(_level(falls[sample], 0, quantile=0.85), _level(falls, 1, quantile=0.5))
    worst = outliers.worst(falls / np.maximum(level, 1), usable.sum(axis=1) / 2)
    votes = neighbours.averaging(fit.indices.ravel(), np.ones(fit.indices.size), len(valid))
    return votes @ worst.reshape(fit.indices.size, -1) > 0.5


def _spoilt_frame(residual: Floats, found: Posterior) -> Bools:
    """(1, frame): the frame, if any, that is wrong in the whole patch.

    `residual` (pixel, frame) holds the signed roots of the half-differences' falls. Their median
    over the pixels must be an outlier among the frames, and nine pixels in ten must have its sign.
    """
    low, common, high = np.quantile(residual, [0.1, 0.5, 0.9], axis=0, keepdims=True)
    squares = common**2
    freedom = np.array([found.basis.shape[1]])
    deviation = outliers.deviation(squares, squares.sum(axis=1), freedom)
    return outliers.worst(deviation, freedom) & (low * high >= 0)


def _level(falls: Floats, axis: int, quantile: float) -> Floats:
    """How many times larger the `falls` are along `axis` than under noise alone.

    It is their `quantile`, over the same quantile of χ² with two degrees of freedom.
    """
    of_noise = special.chdtri(2, 1 - quantile)
    return np.quantile(falls, quantile, axis, method="higher", keepdims=True) / of_noise
