"""Step 3: least squares on the half-differences, less the cross-talk that its residuals reveal.

In units of its noise, the half-difference d of a window has the mean A θ and the covariance
1 + τ B. θ holds Q, U, V and the offset g × I of each of its pixels. The design A and the
cross-talk's pattern B are the patch's, and θ and τ are the window's own.

Plain least squares with A would lean on the small differences between the frames' blurs, as a
deconvolution does, and would smooth Q, U and V wherever I is smooth. So the first estimate is G d,
with G = (Zᵀ A)⁻¹ Zᵀ, where Z is the design with no blur in it: an instrumental variable. That is
unbiased too, since G A = 1, and it weighs the frames as an ordinary demodulation does.

The columns of E span what A cannot explain, and are turned so that Eᵀ B E = diag(λ). The residuals
r = Eᵀ d are then independent, and each predicts a part of the cross-talk in G d. With F = G B E,
the covariance between the two,

    θ = G d − F diag(w) r,    w = τ / (1 + τλ)
    covariance = G (1 + τB) Gᵀ − F diag(τw) Fᵀ − G E diag(w) Fᵀ − F diag(w) Eᵀ Gᵀ
    −2 ln likelihood = Σ ln(1 + τλ) + r² / (1 + τλ)

θ and the covariance are each averaged over τ; the scatter of θ between the values of τ is left
out. One cycle leaves no residuals, and then τ has only its prior.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import gaps
from subnyquist.demodulators.regression import modes_within

STRENGTHS = np.geomspace(1e-3, 1e12, 41)
"""τ is averaged over these values, from negligible to the limit of rounding.

B has a mean variance of 1, so τ is the cross-talk's mean variance over that of the noise.
"""
PRIOR_SLOPE = 1.5
"""The prior on ln τ is exp(−this × |ln(τ / guess)|): a τ ten times off is 30 times less likely."""
GAP_ROUNDS = 2
"""τ needs the gaps filled, and filling needs τ, so the two alternate."""


class Posterior(NamedTuple):
    """What the residuals of the windows say of τ, under one B. Here a mode is one residual.

    Attributes:
        crosstalk: B (value, value).
        basis: E (value, mode).
        precision: 1 / (1 + τλ) (τ, mode), the inverse of each residual's variance.
        probability: (window, τ), the posterior of each of the `STRENGTHS`.
        residual: r (window, mode).
        evidence: each window's ln(prior × likelihood) at its best τ, summed. It serves to choose
            between two B. Here the likelihood is not divided by √T.
        data: d (window, value), with its gaps filled.
        gaps: where those are, and the covariance of what they were filled with.
    """

    crosstalk: Floats
    basis: Floats
    precision: Floats
    probability: Floats
    residual: Floats
    evidence: float
    data: Floats
    gaps: list[gaps.Gaps]

    @property
    def weights(self) -> Floats:
        """(window, mode): the `precision`, averaged over each window's τ."""
        return self.probability @ self.precision


def weigh_strengths(
    data: Floats, valid: Bools, residual_space: Floats, crosstalk: Floats, expected: Floats
) -> Posterior:
    """The posterior of τ in each window, from its half-differences `data` (window, pixel, frame).

    `residual_space` (value, mode) is orthonormal, and spans what the design does not. `crosstalk`
    is B, and `expected` (window,) is the guess at τ.

    The T pixels of a window differ in their true τ, so they do not fix a common one as well as
    their number suggests. The log-likelihood is therefore divided by √T.
    """
    windows, pixels, _ = data.shape
    data = data.reshape(windows, -1).copy()
    valid = valid.reshape(windows, -1)
    power, basis = modes_within(residual_space, crosstalk)
    precision = 1 / (1 + np.outer(STRENGTHS, np.maximum(power, 0)))
    log_ratio = np.log(STRENGTHS / np.maximum(expected, STRENGTHS[0])[:, None])
    log_prior = -PRIOR_SLOPE * np.abs(log_ratio)

    filled: list[gaps.Gaps] = []
    for rounds_left in range(0 if valid.all() else GAP_ROUNDS, -1, -1):
        residual = data @ basis
        log_likelihood = (np.log(precision).sum(axis=1) - residual**2 @ precision.T) / 2
        probability = special.softmax(log_prior + log_likelihood / np.sqrt(pixels), axis=1)
        if rounds_left:
            filled = list(gaps.fill(data, valid, basis, probability @ precision))
    evidence = np.max(log_prior + log_likelihood, axis=1).sum()
    return Posterior(crosstalk, basis, precision, probability, residual, evidence, data, filled)


def estimate(found: Posterior, estimator: Floats) -> tuple[Floats, Floats]:
    """θ (window, pixel, column), and its covariance (window, pixel, column, column).

    `estimator` is G (pixel, column, value). The equations are at the top of this module.
    """
    tau = STRENGTHS[:, None, None, None]
    w = STRENGTHS[:, None] * found.precision  # (τ, mode)
    spread = estimator @ found.crosstalk  # G B
    cross = spread @ found.basis  # F = G B E
    removed = cross * w[:, None, None]  # F diag(w)
    common = removed @ (estimator @ found.basis).mT  # F diag(w) Eᵀ Gᵀ
    crosstalk_left = tau * (spread @ estimator.mT - removed @ cross.mT)
    by_strength = estimator @ estimator.mT + crosstalk_left - common - common.mT
    covariance = np.tensordot(found.probability, by_strength, 1)

    mean_w = found.probability @ w  # (window, mode)
    coefficients = np.tensordot(found.data, estimator, (1, 2))
    coefficients -= np.tensordot(mean_w * found.residual, cross, (1, 2))
    for gap in found.gaps:  # the error of each filled value passes into θ as a measured one would
        response = np.moveaxis(estimator, 2, 0)[gap.places]
        response -= np.tensordot(found.basis[gap.places] * mean_w[gap.series, None], cross, (2, 2))
        response = response.swapaxes(1, 2)  # (window, pixel, gap, column)
        covariance[gap.series] += response.mT @ gap.covariance[:, None] @ response
    return coefficients, covariance
