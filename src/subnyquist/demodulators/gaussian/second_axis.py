"""Step 3: seeing that the half-sum does not show, as a random effect on the half-difference.

    Σ = diag(s σ² + f v + v₀ + jitter) + Σ_kl Γ_kl W_k K W_lᵀ

f is 1 and the jitter 0 unless the data ask for more. They stand for what the half-sum cannot tell
of the spectrum: all above the camera's Nyquist frequency, and that of the second axis. Γ and the
free factors maximise the restricted likelihood. With

    P = Σ⁻¹ − Σ⁻¹ X (Xᵀ Σ⁻¹ X)⁻¹ Xᵀ Σ⁻¹,    α = P × half-difference

the likelihood has the slope αᵀ B α − tr(P B) along each term B of Σ, and about the curvature
αᵀ B P B′ α, the average information of Gilmour, Thompson & Cullis (1995). Newton's steps are taken
in relative changes, so that no variance can turn negative.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.gaussian.difference import Fit, Model, PerPixel
from subnyquist.demodulators.gaussian.prior import Prior, outer, quadratic, trace
from subnyquist.demodulators.regression import Regression, regress

TOLERANCE = 0.3
"""The fit stops when a step promises less in −2 log-likelihood; 1 is a standard deviation."""
STRIDES = 2 / (1 + np.arange(60) / 10)
"""Of each iteration, in Newton steps. Long ones cross decades, and short ones cannot oscillate."""
LEAST_FACTOR, MOST_FACTOR = 1 / 30, 5
"""By which one step may change a variance."""
GAMMA_CAUTION = 0.5
"""A weak prior, |Γ| to half this power, so that no direction is ever declared free of seeing."""
AMPLE_FREEDOM = 40
"""With fewer degrees of freedom the caution grows in proportion, since Γ is more in doubt."""

DIAGONAL = 3
NOISE, JITTER, FAST = range(DIAGONAL)
"""The terms of Σ's diagonal that have a factor to fit."""
LEAST_STATED = (1, 0, 1)
"""Their factors as stated."""


class Noise(Enum):
    STATED = auto()
    AT_LEAST_STATED = auto()
    UNKNOWN = auto()


@dataclass
class Whitened:
    """Columns C seen through Σ⁻¹."""

    inverses: list[Floats]
    """Σ⁻¹ (pixel, exposure, exposure) of each segment."""
    weighted: Floats
    """Σ⁻¹ C (pixel, column, exposure)"""
    gram: Floats
    """Cᵀ Σ⁻¹ C"""
    log_determinant: Floats
    diagonal_terms: Floats
    """(pixel, term, exposure), without their factors."""


class Scores(NamedTuple):
    """Derivatives along each term of Σ: first the diagonal ones, then Γ's upper triangle."""

    slope: Floats
    """(pixel, term)"""
    curvature: Floats
    """(pixel, term, term)"""


@dataclass
class Outcome(PerPixel):
    deviance: Floats
    """−2 × the restricted log-likelihood, up to a constant."""
    excess: Floats
    """(pixel, term): the score for more of it than the fit has, in standard deviations."""
    error: Floats
    """(pixel, term): the standard error of its factor."""
    converged: Bools


def diagonal_variance(prior: Prior, model: Model, fit: Fit) -> tuple[Floats, Floats]:
    """Σ's diagonal part (pixel, exposure), and its terms (pixel, term, exposure) unscaled."""
    unresolved = model.unresolved_variance(prior, fit.coefficients)
    terms = np.stack([model.noise, _jitter_shape(prior, fit.gamma), unresolved], axis=1)
    factors = np.column_stack([fit.scale, fit.jitter, fit.fast])
    diagonal = (factors[:, None] @ terms)[:, 0] + model.sum_noise_variance(prior, fit.coefficients)
    return diagonal, terms


def whiten(prior: Prior, model: Model, fit: Fit, columns: Floats) -> Whitened:
    """Build and invert each pixel's Σ, and apply it to `columns`."""
    pixels = len(columns)
    diagonal, terms = diagonal_variance(prior, model, fit)
    diagonal += 1e-10 * trace(fit.gamma)[:, None]  # rounding must not spoil Σ > 0
    inverses: list[Floats] = []
    weighted, log_determinant = np.empty_like(columns), np.zeros(pixels)
    for segment in prior.segments:
        flat = fit.gamma[:, *prior.pairs] @ segment.basis
        flat[:, :: segment.exposures + 1] += diagonal[:, segment.where]
        inverse, segment_log_determinant = _invert(flat.reshape(pixels, segment.exposures, -1))
        inverses.append(inverse)
        log_determinant += segment_log_determinant
        weighted[..., segment.where] = columns[..., segment.where] @ inverse
    gram = weighted @ np.swapaxes(columns, 1, 2)
    return Whitened(inverses, weighted, gram, log_determinant, terms)


def _invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and log-determinants by Cholesky, which overwrites `matrices`; NaN on failure."""
    diagonals = np.einsum("pjj->pj", matrices)  # a view
    # Transposed, each matrix is in Fortran order, and LAPACK works on it in place.
    failed = [lapack.dpotrf(matrix.T, overwrite_a=1)[1] != 0 for matrix in matrices]
    matrices[failed] = np.nan
    log_determinant = 2 * np.log(diagonals).sum(axis=1)
    for matrix in matrices:
        lapack.dpotri(matrix.T, overwrite_c=1)
    diagonals /= 2  # LAPACK fills one triangle
    return matrices + np.swapaxes(matrices, 1, 2), log_determinant


def _jitter_shape(prior: Prior, gamma: Floats) -> Floats:
    """The variance (pixel, exposure) that white seeing gives, along Γ.

    It has unit mean. A little is isotropic, since the directions of Γ are uncertain.
    """
    light = gamma + (0.01 * trace(gamma) + 1e-100)[:, None, None] * np.eye(gamma.shape[-1])
    shape = quadratic(prior.white, light)
    return shape / shape.mean(axis=1, keepdims=True)


def isotropic_start(prior: Prior, model: Model, fit: Fit) -> Floats:
    """A Γ that would explain the whole residual of step 2."""
    residual = np.sum(model.residual(fit.coefficients) ** 2, axis=1)
    return (residual / np.sum(prior.channels.design**2))[:, None, None] * np.eye(len(fit.gamma.T))


def fit_second_axis(prior: Prior, model: Model, fit: Fit, noise: Noise) -> Outcome:
    """Improve `fit` in place. With the noise at least as stated, f and the jitter are free too."""
    pixels = len(model.data)
    excess, error = np.zeros((2, pixels, DIAGONAL))
    outcome = Outcome(np.zeros(pixels), excess, error, np.zeros(pixels, bool))
    active = np.arange(pixels)
    for stride in STRIDES:
        active_fit = fit[active]
        latest = _update(prior, model[active], active_fit, noise, stride)
        fit[active], outcome[active] = active_fit, latest
        active = active[~latest.converged & np.isfinite(latest.deviance)]
        if not len(active):
            break
    return outcome


def _update(prior: Prior, model: Model, fit: Fit, noise: Noise, stride: float) -> Outcome:
    """One step, in place."""
    whitened = whiten(prior, model, fit, model.with_residual(fit.coefficients))
    solved = regress(whitened.gram)
    scores = _scores(prior, whitened, solved)
    freedom = model.valid.sum(axis=1) - solved.kept.sum(axis=1)
    caution = GAMMA_CAUTION * np.maximum(AMPLE_FREEDOM / np.maximum(freedom, 1), 1)
    caution = np.minimum(caution, freedom / 12)  # the data must outweigh the prior
    deviance = whitened.log_determinant + solved.chi2 - solved.log_volume
    deviance -= caution * np.linalg.slogdet(fit.gamma)[1]

    fit.coefficients += solved.coefficients
    promise = _newton_step(fit, scores, caution, noise, stride)
    error = np.sqrt(2 / (np.einsum("ptt->pt", scores.curvature)[:, :DIAGONAL] + 1e-300))
    excess = scores.slope[:, :DIAGONAL] * error / 2
    return Outcome(deviance, excess, error, (promise < TOLERANCE) & np.isfinite(deviance))


def _scores(prior: Prior, whitened: Whitened, solved: Regression) -> Scores:
    """This uses up `whitened.inverses`."""
    columns, diagonals = whitened.weighted[:, :-1], whitened.diagonal_terms
    alpha = whitened.weighted[:, -1] - (solved.coefficients[:, None] @ columns)[:, 0]
    explained = np.swapaxes(solved.covariance @ columns, 1, 2)

    pixels = len(alpha)
    slope = np.zeros((pixels, DIAGONAL + len(prior.pairs[0])))
    curvature = outer(slope)
    for segment, projector in zip(prior.segments, whitened.inverses, strict=True):
        where, size = segment.where, segment.exposures
        projector -= explained[:, where] @ columns[..., where]
        dense = (alpha[:, where] @ segment.basis.reshape(-1, size).T).reshape(pixels, -1, size)
        b_alpha = np.concatenate([diagonals[..., where] * alpha[:, None, where], dense], axis=1)
        slope += np.einsum("ptj,pj->pt", b_alpha, alpha[:, where])
        slope[:, :DIAGONAL] -= np.einsum("pjj,ptj->pt", projector, diagonals[..., where])
        slope[:, DIAGONAL:] -= projector.reshape(pixels, -1) @ segment.basis.T
        curvature += b_alpha @ projector @ np.swapaxes(b_alpha, 1, 2)
    return Scores(slope, curvature)


def _newton_step(fit: Fit, scores: Scores, caution: Floats, noise: Noise, stride: float) -> Floats:
    """Move the variances of `fit`, and return the fall in deviance that this promises.

    The unknowns are relative changes: x for each factor, and the matrix X in Γ = L (1 + X) Lᵀ.
    """
    units, pairs = _symmetric_units(fit.gamma.shape[-1])
    values, vectors = np.linalg.eigh(fit.gamma)
    root = vectors * np.sqrt(np.maximum(values, 1e-12 * np.abs(values[:, -1:])))[:, None]
    factors = np.column_stack([fit.scale, fit.jitter, fit.fast])
    free = np.array([noise is Noise.UNKNOWN, False, False])
    if noise is Noise.AT_LEAST_STATED:
        free = (factors > LEAST_STATED) | (scores.slope[:, :DIAGONAL] > 0)

    jacobian = np.zeros_like(scores.curvature)
    jacobian[:, :DIAGONAL, :DIAGONAL] = (free * factors)[..., None] * np.eye(DIAGONAL)
    jacobian[:, DIAGONAL:, DIAGONAL:] = (root[:, None] @ units @ root[:, None].mT)[..., *pairs]
    slope = (jacobian @ scores.slope[..., None])[..., 0]
    curvature = jacobian @ scores.curvature @ jacobian.mT
    # The priors: |Γ| to half the power `caution`, and a flat one on an unknown σ.
    slope[:, DIAGONAL:] += np.outer(caution, trace(units))
    slope[:, NOISE] += noise is Noise.UNKNOWN
    diagonal = np.einsum("ptt->pt", curvature)  # a view
    diagonal[:, DIAGONAL:] += np.outer(caution, units.sum(axis=(1, 2)))
    diagonal[:, :DIAGONAL] += 1
    step = np.nan_to_num(np.linalg.solve(curvature, slope[..., None])[..., 0])

    factors *= _factor(step[:, :DIAGONAL], stride)
    if noise is Noise.AT_LEAST_STATED:
        factors = np.maximum(factors, LEAST_STATED)
    fit.scale, fit.jitter, fit.fast = np.maximum(factors, [EXACT, 0, 0]).T
    change, axes = np.linalg.eigh(np.tensordot(step[:, DIAGONAL:], units, 1))
    root = root @ axes * np.sqrt(_factor(change, stride))[:, None]
    fit.gamma = root @ root.mT
    return np.sum(slope * step, axis=1) / 2


def _factor(change: Floats, stride: float) -> Floats:
    """1 + x for a rise and 1 / (1 − x) for a fall, which is exact for a variance by itself."""
    power = np.where(change > 0, min(stride, 1), -stride)
    return np.clip((1 + np.abs(change)) ** power, LEAST_FACTOR, MOST_FACTOR)


@cache
def _symmetric_units(size: int) -> tuple[Floats, tuple[np.ndarray, ...]]:
    """The matrices (pair, k, l) with 1 at one pair of indices and its mirror image; the pairs."""
    pairs = np.triu_indices(size)
    units = np.zeros((len(pairs[0]), size, size))
    units[np.arange(len(units)), *pairs] = 1
    return np.maximum(units, units.mT), pairs
