"""Fractional polarization, its linear degree and its angle, with their errors.

Noise makes p = √(q² + u²) too large. The degree is therefore the modified asymptotic estimator
of Plaszczynski, Montier, Levrier & Tristram (2014, arXiv:1312.0437), for a general covariance:

    p̂ = p − b² (1 − exp(−p²/b²)) / (2p)

where b² is the variance of (q, u) across the measured direction. The variance of p̂ is that along
it. The estimate is never negative, and is nearly unbiased from p = 2σ upwards.
"""

import math

import numpy as np
from scipy.special import exprel

from subnyquist.core.arrays import Floats

UNKNOWN_ANGLE_ERROR = 180 / math.sqrt(12)
"""Degrees: the rms of an angle that could be anything."""


def fractions(stokes: Floats) -> Floats:
    """Q/I, U/I and any V/I from `stokes` (..., component). NaN unless I is above zero."""
    return stokes[..., 1:] / _intensity(stokes)


def fractions_covariance(stokes: Floats, covariance: Floats) -> Floats:
    """J C Jᵀ, to first order: with f_k = S_k/I, df_k = (dS_k − f_k dI)/I."""
    identity = np.eye(stokes.shape[-1])
    jacobian = identity[1:] - fractions(stokes)[..., None] * identity[0]
    return jacobian @ covariance @ jacobian.mT / _intensity(stokes)[..., None] ** 2


def angle(q: Floats, u: Floats) -> Floats:
    """½ atan2(u, q), in degrees from +Q towards +U, in [0, 180)."""
    degrees = np.degrees(np.arctan2(u, q)) / 2 % 180
    return np.where(degrees == 180, 0, degrees)  # a tiny negative angle rounds up to 180


def along_and_across(q: Floats, u: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The 1σ errors of (q, u) along its own direction, and across it."""
    direction = np.arctan2(u, q)
    cos = np.cos(direction)
    sin = np.sin(direction)
    qq = covariance[..., 0, 0]
    qu = covariance[..., 0, 1]
    uu = covariance[..., 1, 1]
    along = qq * cos**2 + 2 * qu * cos * sin + uu * sin**2
    across = qq + uu - along  # turning the axes keeps the sum of the variances
    return np.sqrt(np.maximum(along, 0)), np.sqrt(np.maximum(across, 0))


def debiased_degree(degree: Floats, across: Floats) -> Floats:
    """p̂ of the module's equation, as p (1 − exprel(−p²/b²)/2), which holds at p = 0 too."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        debiased = degree * (1 - exprel(-((degree / across) ** 2)) / 2)
    return np.where(across == 0, degree, debiased)


def angle_error(degree: Floats, across: Floats) -> Floats:
    """b/(2p) in degrees, but no more than the error of an unknown angle."""
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.minimum(np.degrees(across / (2 * degree)), UNKNOWN_ANGLE_ERROR)
    return np.where(degree == 0, UNKNOWN_ANGLE_ERROR, error)


def _intensity(stokes: Floats) -> Floats:
    return np.where(stokes[..., :1] > 0, stokes[..., :1], np.nan)
