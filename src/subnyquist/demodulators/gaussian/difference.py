"""Step 2: the half-difference as a linear model, fitted with a variance for each exposure.

    half-difference = A (Q, U, V) + Z b + g × half-sum + error

A is the modulation averaged over each exposure, Z_k = W_k û, b = (c_Q, c_U, c_V) / c_I, and g is
half the mismatch of the beams' gains. The error is the camera's noise, plus what the part of u
that the half-sum does not resolve contributes.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.gaussian.intensity import Intensity
from subnyquist.demodulators.gaussian.prior import Prior, outer, quadratic
from subnyquist.demodulators.regression import gram_of, regress

LEFT_OUT = 1e8
"""The variance that removes a frame from the fit."""

SUSPICION = 0.01
"""Residuals less likely than this send a pixel on to step 3."""

FAST_CAUTION = 4.0
"""The prior on f weighs as much as this many frames that say f = 1."""

ROUNDING_CHI2 = 1e-3
"""Residuals with a χ² below this are rounding error, whose pattern means nothing."""


class PerPixel:
    """For dataclasses of arrays with pixels first: take and replace a subset of the pixels."""

    def __getitem__(self, pixels: np.ndarray) -> Self:
        return type(self)(*(getattr(self, f.name)[pixels] for f in fields(self)))  # type: ignore[arg-type]

    def __setitem__(self, pixels: np.ndarray, other: Self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            getattr(self, field.name)[pixels] = getattr(other, field.name)


@dataclass
class Model(PerPixel):
    columns: Floats
    """X (pixel, column, exposure): A, then Z, then the half-sum where the gain can be fitted."""
    total: Floats
    """The half-sum."""
    data: Floats
    """The half-difference."""
    valid: Bools
    noise: Floats
    """σ² (pixel, exposure); only its shape if the noise is unknown."""
    power: Floats
    """c_I²"""
    uncertainty: Floats
    """Posterior variance of u averaged over an exposure."""

    def residual(self, coefficients: Floats) -> Floats:
        return self.valid * (self.data - (coefficients[:, None] @ self.columns)[:, 0])

    def with_residual(self, coefficients: Floats) -> Floats:
        """The columns, and last the residual, which keeps a fit's precision."""
        return np.concatenate([self.columns, self.residual(coefficients)[:, None]], axis=1)

    def unresolved_variance(self, prior: Prior, coefficients: Floats) -> Floats:
        """v = c_I² bᵀ unresolved b (pixel, exposure), from the part of u too fast for the sum."""
        return self.power[:, None] * quadratic(prior.unresolved, outer(_gradient(coefficients)))

    def sum_noise_variance(self, prior: Prior, coefficients: Floats) -> Floats:
        """v₀ = uncertainty × (A b)², from the noise in û; `LEFT_OUT` in frames not valid."""
        response = _gradient(coefficients) @ prior.channels.difference_mean.T
        return np.where(self.valid, self.uncertainty[:, None] * response**2 + EXACT, LEFT_OUT)


def _gradient(coefficients: Floats) -> Floats:
    """(1, b): the change of I, Q, U and V per unit of u."""
    b = coefficients[:, coefficients.shape[1] // 2 : -1]
    return np.concatenate([np.ones((len(b), 1)), b], axis=1)


@dataclass
class Fit(PerPixel):
    coefficients: Floats
    """(pixel, column): Q, U, V, then b, then g."""
    scale: Floats
    """s, the factor on the model's `noise`."""
    gamma: Floats
    """(pixel, k, l): Γ, the covariance of polarized light that moves independently of u."""
    jitter: Floats
    """The variance of white seeing on the second axis, beyond what the spectrum has."""
    fast: Floats
    """f, the factor on the unresolved variance."""


def build_model(prior: Prior, batch: Batch, intensity: Intensity) -> Model:
    channels = prior.channels
    modulated = _modulated_fluctuation(prior, intensity)
    steady = np.broadcast_to(channels.design.T, modulated[:, 1:].shape)
    gain = np.where(channels.shows_gain(batch.valid)[:, None], batch.total, 0)
    columns = np.concatenate([steady, modulated[:, 1:], gain[:, None]], axis=1)
    columns *= batch.valid[:, None]
    return Model(
        columns=columns,
        total=batch.total,
        # An I column that varies within an exposure lets u itself into the difference.
        data=batch.difference - modulated[:, 0],
        valid=batch.valid,
        noise=batch.variance,
        power=intensity.power,
        uncertainty=intensity.uncertainty,
    )


def _modulated_fluctuation(prior: Prior, intensity: Intensity) -> Floats:
    """W_k û = w R_k + offset × A_k, (pixel, k, exposure), for k = I, Q, U, V."""
    rows = prior.channels.difference_mean
    modulated = np.empty((len(intensity.mean), *rows.T.shape))
    for i, segment in enumerate(prior.segments):
        within = np.tensordot(intensity.wiener_by_segment[i], segment.response, 1)
        steady = intensity.offsets[:, i, None, None] * rows[segment.where].T
        modulated[..., segment.where] = within + steady
    return modulated


def fit_one_axis(
    prior: Prior, model: Model, noise_known: bool, spectrum_guessed: bool
) -> tuple[Fit, Floats]:
    """Least squares with the weights 1 / (s σ² + f v + v₀), repeated because v depends on b.

    s is fitted if the noise is unknown. Otherwise f is, if the spectrum above the camera's Nyquist
    frequency is only guessed. Returns the fit and its weights (pixel, exposure).
    """
    pixels = len(model.data)
    size = prior.channels.components - 1
    coefficients = np.zeros(model.columns.shape[:2])
    scale: Floats = np.ones(pixels)
    fast: Floats = np.ones(pixels)
    weights = model.valid / model.noise
    frames = model.valid.sum(axis=1)
    for turn in range(4 if noise_known else 5):
        step = regress(gram_of(model.with_residual(coefficients), weights))
        coefficients = coefficients + step.coefficients
        unresolved = model.unresolved_variance(prior, coefficients)
        from_sum = model.sum_noise_variance(prior, coefficients)
        free_share = 1 - step.kept.sum(axis=1) / frames
        if not noise_known:
            squares = model.residual(coefficients) ** 2
            if turn == 0:
                scale = np.sum(squares / model.noise, axis=1) / frames + EXACT
            scale = _fit_scale(scale, model.noise, unresolved + from_sum, squares, free_share)
        elif spectrum_guessed and turn > 0:
            squares = model.residual(coefficients) ** 2
            fast = _fit_fast(fast, unresolved, model.noise + from_sum, squares, free_share)
        weights = 1 / (scale[:, None] * model.noise + fast[:, None] * unresolved + from_sum)
    gamma = np.zeros((pixels, size, size))
    return Fit(coefficients, scale, gamma, jitter=np.zeros(pixels), fast=fast), weights


def _fit_fast(
    fast: Floats, unresolved: Floats, rest: Floats, squares: Floats, free_share: Floats
) -> Floats:
    """One REML step for f, drawn towards 1. It may only fall: a rise is for step 3 to judge."""
    weights = 1 / (fast[:, None] * unresolved + rest)
    observed = fast**2 * np.sum(unresolved * weights**2 * squares, axis=1)
    expected = fast * free_share * np.sum(unresolved * weights, axis=1)
    return np.minimum((observed + FAST_CAUTION) / (expected + FAST_CAUTION), 1)


def _fit_scale(
    scale: Floats, noise: Floats, seeing: Floats, squares: Floats, free_share: Floats
) -> Floats:
    """Improve s by multiplicative REML steps, given the squared residuals and their freedom.

        s ← (s × observed + 1) / expected

    The 1 stands for a flat prior on σ. It keeps a noise that hides under the seeing near its
    upper limit, not at zero, and widens the errors as Student's t would.
    """
    for _ in range(3):
        weights = 1 / (scale[:, None] * noise + seeing)
        observed = np.sum(noise * weights**2 * squares, axis=1)
        expected = free_share * np.sum(noise * weights, axis=1)
        scale = np.maximum((scale * observed + 1) / expected, EXACT)
    return scale


def needs_second_axis(
    prior: Prior, model: Model, fit: Fit, weights: Floats, noise_known: bool
) -> Bools:
    """Whether the residuals are smoother than noise is, or larger than the stated noise."""
    whitened = model.residual(fit.coefficients) * np.sqrt(weights)
    chi2 = np.sum(whitened**2, axis=1)
    frames = model.valid.sum(axis=1)
    freedom = np.maximum(frames - np.any(model.columns, axis=2).sum(axis=1), 1)
    level = frames / model.valid.shape[1] * (1 if noise_known else chi2 / freedom + EXACT)
    chance = _chance_of_smoothness(prior, whitened, level)
    if noise_known:
        chance = np.minimum(chance, special.chdtrc(freedom, chi2))
    return (chance < SUSPICION) & (chi2 > ROUNDING_CHI2)


def _chance_of_smoothness(prior: Prior, whitened: Floats, level: Floats) -> Floats:
    """The chance that white residuals r of the variance `level` give so large an rᵀ smoothness r.

    Satterthwaite's approximation: the quadratic form is a scaled χ² with the same two moments.
    """
    smooth = sum(
        np.einsum("pj,pj->p", whitened[:, s.where] @ s.smoothness, whitened[:, s.where])
        for s in prior.segments
    )
    unit = prior.smoothness_variance / (2 * prior.smoothness_mean)
    return special.chdtrc(prior.smoothness_mean / unit, np.maximum(smooth, 0) / (unit * level))
