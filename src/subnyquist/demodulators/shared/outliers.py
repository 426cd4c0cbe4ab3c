"""Values that the rest of their window cannot predict, such as a cosmic ray's.

A value's *fall* is the amount by which χ² falls if that value is left out. A hit in one beam shows
in the half-sum and the half-difference alike, so the falls of the two are added.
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
    """(pixel, frame): a frame that is spoilt as a whole, or else the windows' worst outliers."""
    found = fit.as_measured
    windows = len(fit.rows)
    usable = valid[fit.rows].reshape(windows, -1)
    sample = slice(None, None, windows // SAMPLED_WINDOWS + 1)
    # Each residual is studentised: its square says how far χ² would fall without that value.
    spread = found.probability @ (found.precision @ (found.basis**2).T)
    in_difference = (
        (found.weights * found.residual) @ found.basis.T / np.sqrt(spread + 1e-15) * usable
    )
    if fit.rows.shape[1] == 1:
        spoilt = _spoilt_frame(in_difference[sample], found)
        if spoilt.any():
            return valid & spoilt

    precision = fit.modes.shapes * fit.modes.weights @ fit.modes.shapes.T
    in_sum = (
        fit.unexplained.reshape(windows, -1) @ (precision / np.sqrt(np.diag(precision))) * usable
    )
    falls = in_difference**2 + in_sum**2
    if not outliers.worst(falls.max(keepdims=True), np.array([np.inf])).any():  # this is quicker
        return np.zeros_like(valid)
    # A gust of seeing disturbs one frame of many windows, and a restless window all its values.
    level = np.maximum(_level(falls[sample], 0, quantile=0.85), _level(falls, 1, quantile=0.5))
    worst = outliers.worst(falls / np.maximum(level, 1), usable.sum(axis=1) / 2)
    votes = neighbours.averaging(fit.rows.ravel(), np.ones(fit.rows.size), len(valid))
    return votes @ worst.reshape(fit.rows.size, -1) > 0.5


def _spoilt_frame(residual: Floats, found: Posterior) -> Bools:
    """(1, frame): an outlier of the median pixel, if it is off the same way in nearly all."""
    low, common, high = np.quantile(residual, [0.1, 0.5, 0.9], axis=0, keepdims=True)
    squares = common**2
    freedom = np.array([found.basis.shape[1]])
    deviation = outliers.deviation(squares, squares.sum(axis=1), freedom)
    return outliers.worst(deviation, freedom) & (low * high >= 0)


def _level(falls: Floats, axis: int, quantile: float) -> Floats:
    """The size of the `falls` along `axis`, over what two degrees of freedom give."""
    return np.quantile(falls, quantile, axis, method="higher", keepdims=True) / special.chdtri(
        2, 1 - quantile
    )
