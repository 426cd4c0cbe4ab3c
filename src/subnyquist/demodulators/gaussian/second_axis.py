"""Step 3: seeing that the half-sum does not show, as a random effect on the half-difference.

    Σ = diag(s σ² + f v + v₀) + Σ_kl Γ_kl W_k K W_lᵀ

Σ is the half-difference's covariance, and `Model.variance` defines its diagonal part. s and f are 1
unless the data ask for more. They stand for what the half-sum cannot tell of the spectrum: all
above the camera's Nyquist frequency, and that of the second axis. Γ, s and f maximise the
restricted likelihood, which is that of what the columns X of step 2 cannot fit. With

    P = Σ⁻¹ − Σ⁻¹ X (Xᵀ Σ⁻¹ X)⁻¹ Xᵀ Σ⁻¹,    α = P × half-difference

the likelihood has the slope αᵀ B α − tr(P B) along each term B of Σ, and about the curvature
αᵀ B P B′ α, the average information of Gilmour, Thompson & Cullis (1995). Newton's steps are taken
in relative changes, so that no variance can turn negative: x for s and for f, and the matrix Ξ in
Γ = L (1 + Ξ) Lᵀ, where L is a square root of the present Γ.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from subnyquist.core.arrays import Bools, Floats, outer
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.gaussian.difference import Model
from subnyquist.demodulators.gaussian.prior import Prior
from subnyquist.demodulators.regression import Regression, regress

TOLERANCE = 0.3
"""The fit stops when a step promises less in −2 log-likelihood; 1 is a standard deviation."""
STRIDES = 2 / (1 + np.arange(60) / 10)
"""The length of each iteration, in Newton steps.

The first are long, to cross decades. The last are short, and cannot oscillate.
"""
LEAST_FACTOR, MOST_FACTOR = 1 / 30, 5
"""One step may change a variance by no factor beyond these."""
GAMMA_CAUTION = 0.5
"""Γ has the weak prior |Γ|^(this / 2), so that no direction is ever declared free of seeing."""
AMPLE_FREEDOM = 40
"""With fewer degrees of freedom the caution grows in proportion, since Γ is more in doubt."""


class Solution(NamedTuple):
    """Generalised least squares on the residual of a model.

    Attributes:
        fit: its coefficients are the changes to those of the model.
        weighted: Σ⁻¹ X (pixel, column, exposure).
        alpha: α (pixel, exposure), Σ⁻¹ × what the `fit` leaves.
        precision: (pixel, exposure), the diagonal of Σ⁻¹.
        inverses: Σ⁻¹ (pixel, exposure, exposure) in each segment; none where Σ is diagonal.
    """

    fit: Regression
    weighted: Floats
    alpha: Floats
    precision: Floats
    inverses: list[Floats]


def solve(prior: Prior, model: Model) -> Solution:
    """θ = (Xᵀ Σ⁻¹ X)⁻¹ Xᵀ Σ⁻¹ × residual. Σ is diagonal if no pixel has a second axis."""
    columns = model.with_residual()
    diagonal = model.variance(prior)[0]
    diagonal += 1e-10 * np.linalg.trace(model.gamma)[:, None]  # rounding must not spoil Σ > 0
    precision = 1 / diagonal
    weighted = columns * precision[:, None]
    inverses = []
    for segment in prior.segments if model.gamma.any() else ():
        covariance = segment.second_axis(model.gamma)
        np.einsum("pjj->pj", covariance)[:] += diagonal[:, segment.where]
        inverse = _invert(covariance)
        inverses.append(inverse)
        precision[:, segment.where] = np.linalg.diagonal(inverse)
        weighted[..., segment.where] = columns[..., segment.where] @ inverse
    fit = regress(weighted @ columns.mT)
    alpha = weighted[:, -1] - (fit.coefficients[:, None] @ weighted[:, :-1])[:, 0]
    return Solution(fit, weighted[:, :-1], alpha, precision, inverses)


def _invert(matrices: Floats) -> Floats:
    """The inverses of positive definite `matrices`, which are overwritten; NaN for any other.

    Cholesky's factors give them in a third of NumPy's time.
    """
    for matrix in matrices:
        # Transposed, it is in Fortran order, and LAPACK works on it in place.
        if lapack.dpotrf(matrix.T, overwrite_a=1)[1]:
            matrix[:] = np.nan
        lapack.dpotri(matrix.T, overwrite_c=1)
    np.einsum("pjj->pj", matrices)[:] /= 2  # LAPACK fills one triangle
    return matrices + matrices.mT


def fit_second_axis(prior: Prior, model: Model, noise_known: bool) -> tuple[Bools, Floats]:
    """Improve the `model` in place.

    Returns whether each pixel has converged, and the degrees of freedom from which its s is known.
    """
    pixels, size, _ = model.gamma.shape
    # Unless an earlier round has left a Γ, the first is one that would explain the whole residual.
    start = np.sum(model.residual() ** 2, axis=1) / np.sum(prior.channels.design**2)
    model.gamma += np.multiply.outer(start * ~model.gamma.any(axis=(1, 2)), np.eye(size))

    promise, noise_freedom = np.full((2, pixels), np.inf)
    for stride in STRIDES:
        active = promise > TOLERANCE
        if not active.any():
            break
        part = model[active]
        promise[active], noise_freedom[active] = _newton_step(prior, part, noise_known, stride)
        model[active] = part
    return promise <= TOLERANCE, noise_freedom


def _newton_step(
    prior: Prior, model: Model, noise_known: bool, stride: float
) -> tuple[Floats, Floats]:
    """Take one step in s, f and Γ, and change the `model` in place.

    Returns the fall in −2 log-likelihood that the step promises, and tr(P s σ²), which is the
    number of degrees of freedom that go to the noise. Both are (pixel,).
    """
    values, vectors = np.linalg.eigh(model.gamma)
    root = vectors * np.sqrt(np.maximum(values, 1e-12 * values[:, -1:]))[:, None]  # L
    observed, expected, curvature = _derivatives(prior, model, root)

    # The priors: |Γ| to half the power `caution`, and a flat one on an unknown σ.
    caution = GAMMA_CAUTION * np.maximum(AMPLE_FREEDOM / model.freedom, 1)
    caution = np.minimum(caution, model.freedom / 12)[:, None]  # the data must outweigh the prior
    slope = observed - expected
    slope[:, 0] += not noise_known
    slope[:, 2:] += caution * np.eye(len(root.T)).ravel()

    # A factor that is at its least value, and would fall further, is held.
    least = [1 if noise_known else EXACT, 1]
    free = np.ones_like(slope)
    free[:, :2] = (model.factors > least) | (slope[:, :2] > 0)
    slope *= free
    curvature *= outer(free)
    diagonal = np.einsum("ptt->pt", curvature)  # a view
    diagonal[:, :2] += 1
    diagonal[:, 2:] += caution
    step = np.nan_to_num(np.linalg.solve(curvature, slope[..., None])[..., 0])

    model.factors = np.maximum(model.factors * _factor(step[:, :2], stride), least)
    change, axes = np.linalg.eigh(step[:, 2:].reshape(root.shape))
    root = root @ axes
    model.gamma = root * _factor(change, stride)[:, None] @ root.mT
    return np.vecdot(slope, step) / 2, expected[:, 0]


def _derivatives(prior: Prior, model: Model, root: Floats) -> tuple[Floats, Floats, Floats]:
    """αᵀ B α and tr(P B) (pixel, term), and the curvature (pixel, term, term).

    The terms are those of s, of f, and of each entry of Ξ. The coefficients are refitted too.
    """
    diagonal_terms = model.variance(prior)[1]
    solved = solve(prior, model)
    model.coefficients += solved.fit.coefficients
    explained = (solved.fit.covariance @ solved.weighted).mT
    by_entry = np.einsum("pka,plb->pabkl", root, root).reshape(len(root), root[0].size, -1)

    observed = expected = curvature = np.zeros(())
    for segment, projector in zip(prior.segments, solved.inverses, strict=True):
        projector -= explained[:, segment.where] @ solved.weighted[..., segment.where]
        alpha = solved.alpha[:, segment.where]
        terms = diagonal_terms[..., segment.where]
        pixels, exposures = alpha.shape
        of_gamma = np.inner(alpha, segment.basis.reshape(-1, exposures))
        b_alpha = np.hstack(
            [terms * alpha[:, None], by_entry @ of_gamma.reshape(pixels, -1, exposures)]
        )
        traces = [
            np.vecdot(terms, np.linalg.diagonal(projector)[:, None]),
            np.vecdot(by_entry, np.inner(projector.reshape(pixels, -1), segment.basis)[:, None]),
        ]
        observed = observed + np.vecdot(b_alpha, alpha[:, None])
        expected = expected + np.hstack(traces)
        curvature = curvature + b_alpha @ projector @ b_alpha.mT
    return observed, expected, curvature


def _factor(change: Floats, stride: float) -> Floats:
    """The factor on a variance, for the relative `change` x of a Newton step.

    It is 1 + x for a rise, and 1 / (1 − x) for a fall, which is exact for a variance by itself.
    That is raised to the power `stride`, though a rise is never lengthened.
    """
    power = np.where(change > 0, min(stride, 1), -stride)
    return np.clip((1 + np.abs(change)) ** power, LEAST_FACTOR, MOST_FACTOR)
