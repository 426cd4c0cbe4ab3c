"""Step 3: least squares on the half-differences, less the cross-talk that its residuals reveal.

In units of its noise, the half-difference d of a window has the mean A θ and the covariance
1 + τ B. The design A and the cross-talk B are the patch's, and θ and τ are the window's own.

Plain least squares with A would lean on the small differences between the frames' blurs, as a
deconvolution does, and would smooth Q, U and V wherever I is smooth. So the first estimate is G d,
with G = (Zᵀ A)⁻¹ Zᵀ, where Z is the design with no blur in it. That is unbiased too, and weighs the
frames as an ordinary demodulation does.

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
"""The values of τ, for a B whose mean variance is 1: from negligible to the limit of rounding."""
PRIOR_SLOPE = 1.5
"""The prior on ln τ falls as this power of the factor between τ and what the scene suggests."""
GAP_ROUNDS = 2
"""τ needs the gaps filled, and filling needs τ, so the two alternate."""


class Posterior(NamedTuple):
    """What the residuals of the windows say of τ, under one B."""

    crosstalk: Floats
    """(value, value): B. A window's values run over its pixels, and within each over the frames."""
    basis: Floats
    """(value, mode): E. Here a mode is one residual."""
    precision: Floats
    """(τ, mode): 1 / (1 + τλ)."""
    probability: Floats
    """(window, τ)"""
    residual: Floats
    """(window, mode): r."""
    evidence: float
    """The log-posterior of each window at its best τ, summed. It serves to choose between two B."""
    data: Floats
    """(window, value): d, with its gaps filled."""
    gaps: list[gaps.Gaps]

    @property
    def weights(self) -> Floats:
        """(window, mode): the mean precision."""
        return self.probability @ self.precision


def weigh_strengths(
    data: Floats, valid: Bools, residual_space: Floats, crosstalk: Floats, expected: Floats
) -> Posterior:
    """Weigh each τ by the half-differences `data` (window, pixel, frame).

    `residual_space` (value, mode) spans what the design does not. `expected` (window,) is a guess
    at τ. The pixels of a window differ in their true τ, so they count as only √T of them.
    """
    windows, pixels, _ = data.shape
    data = data.reshape(windows, -1).copy()
    valid = valid.reshape(windows, -1)
    power, basis = modes_within(residual_space, crosstalk)
    precision = 1 / (1 + np.outer(STRENGTHS, np.maximum(power, 0)))
    surprise = np.log(STRENGTHS / np.maximum(expected, STRENGTHS[0])[:, None])
    log_prior = -PRIOR_SLOPE * np.abs(surprise)

    filled: list[gaps.Gaps] = []
    for rounds_left in range(0 if valid.all() else GAP_ROUNDS, -1, -1):
        residual = data @ basis
        log_likelihood = (np.log(precision).sum(axis=1) - residual**2 @ precision.T) / 2
        probability = special.softmax(log_prior + log_likelihood / np.sqrt(pixels), axis=1)
        if rounds_left:
            filled = list(gaps.fill(data, valid, basis, probability @ precision))
    evidence = np.max(log_prior + log_likelihood, axis=1).sum()
    return Posterior(crosstalk, basis, precision, probability, residual, evidence, data, filled)


def estimate(found: Posterior, first: Floats) -> tuple[Floats, Floats]:
    """θ (window, pixel, column), and its covariance. `first` (pixel, column, value) is G."""
    tau = STRENGTHS[:, None, None, None]
    shares = STRENGTHS[:, None] * found.precision  # w (τ, mode)
    spread = first @ found.crosstalk  # G B
    cross = spread @ found.basis  # F
    removed = cross * shares[:, None, None]
    common = removed @ (first @ found.basis).mT
    blocks = first @ first.mT + tau * (spread @ first.mT - removed @ cross.mT) - common - common.mT
    covariance = np.tensordot(found.probability, blocks, 1)

    mean_shares = found.probability @ shares
    coefficients = np.tensordot(found.data, first, (1, 2))
    coefficients -= np.tensordot(mean_shares * found.residual, cross, (1, 2))
    for gap in found.gaps:  # the error of each filled value passes into θ as a measured one would
        response = np.moveaxis(first, 2, 0)[gap.places]
        response -= np.tensordot(
            found.basis[gap.places] * mean_shares[gap.rows, None], cross, (2, 2)
        )
        response = response.swapaxes(1, 2)  # (window, pixel, gap, column)
        covariance[gap.rows] += response.mT @ gap.covariance[:, None] @ response
    return coefficients, covariance
