"""The level of every test for a fault, and the test of the beams' gains."""

from scipy import special

from subnyquist.core.arrays import Bools, Floats

FALSE_ALARM = 1e-4
"""The chance that one test flags a sound pixel."""

SUSPICION = 0.01
"""Residuals less likely than this prove no fault, but earn a closer look or wider errors."""

EXACT = 1e-22
"""A mean squared residual, in units of the intensity, that is only rounding error."""


def gain_differs(fitted: Floats, covariance: Floats, freedom: Floats, noise_known: bool) -> Bools:
    """The t-test of g, the last of each pixel's `fitted` coefficients, against 0."""
    threshold = special.stdtrit(1e9 if noise_known else freedom, FALSE_ALARM / 2)
    return fitted[:, -1] ** 2 > threshold**2 * covariance[:, -1, -1].clip(EXACT)
