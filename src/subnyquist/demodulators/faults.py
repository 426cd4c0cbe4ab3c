"""The level of every test for a fault, and the test of the beams' gains."""

from scipy import special

from subnyquist.core.arrays import Bools, Floats

FALSE_ALARM = 1e-4
"""The chance that one test flags a sound pixel."""

SUSPICION = 0.01
"""Residuals less likely than this prove no fault, but earn a closer look or wider errors."""

EXACT = 1e-22
"""A variance this small is only rounding error. Its root is 1e-11 of the intensity."""


def gain_differs(fitted: Floats, covariance: Floats, freedom: Floats, noise_known: bool) -> Bools:
    """(pixel,): whether g, the last of the `fitted` coefficients (pixel, column), differs from 0.

    The gains are 1 ± g. This is Student's two-sided test at the level `FALSE_ALARM`. If the noise
    is known, the `freedom` of the residuals plays no part, and the test is that of a Gaussian.
    """
    threshold = special.stdtrit(1e9 if noise_known else freedom, FALSE_ALARM / 2)
    return fitted[:, -1] ** 2 > threshold**2 * covariance[:, -1, -1].clip(EXACT)
