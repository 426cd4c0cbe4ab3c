"""Step 3: generalised least squares on the half-differences, averaged over the seeing's strength.

In units of its noise, the half-difference of pixel p has the mean A S_p and the covariance

    C = 1 + τ_p B,

where B is the patch's. One eigendecomposition of B makes C diagonal for every τ and pixel. On a
logarithmic grid of τ the restricted likelihood is

    −2 ln L = ln|C| + ln|Aᵀ C⁻¹ A| + χ²,

and S is averaged over the grid, with the patch's own distribution of τ as the prior. Here
χ² = dᵀ Q d, with Q = C⁻¹ − C⁻¹ A (Aᵀ C⁻¹ A)⁻¹ Aᵀ C⁻¹.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.shared.gaps import by_count
from subnyquist.demodulators.shared.sums import by_window
from subnyquist.demodulators.strength import Covariances, mixture

GRID_STEP = 2.5
HEADROOM = 30
"""τ may reach this many times what would explain the loudest pixel."""
EXCESS_PIXELS = 200
PRIOR_ROUNDS = 4
NOISE_FREEDOM = 8
"""An estimated noise counts as a prior from this many frames; the half-difference adds its own."""


class Differences:
    """A patch's half-differences (pixel, frame) within one segment, with unit noise.

    From here on a "pixel" is a window, whose `members` each have their own frames and columns.

    The fits start from plain least squares, which keeps χ² from being the small difference of
    large numbers. A frame that is not `valid` is given the value that least squares predicts.

    Attributes:
        design: (frame, column), A.
        plain, residual: the least-squares solution, and what it leaves.
        loudest: the greatest variance of any pixel's residual.
    """

    def __init__(
        self, values: Floats, valid: Bools, design: Floats, noise_known: bool, members: int = 1
    ) -> None:
        self.plain = values @ np.linalg.solve(design.T @ design, design.T).T
        if len(gapped := np.flatnonzero(~valid.all(axis=1))):
            columns = design.T * valid[gapped, None]
            gram = columns @ design + 1e-9 * np.eye(design.shape[1])
            self.plain[gapped] = np.linalg.solve(gram, columns @ values[gapped, :, None])[..., 0]
        residual = values - self.plain @ design.T
        residual[gapped] *= valid[gapped]
        self.residual, self.valid = by_window(residual, members), by_window(valid, members)
        self.design = np.kron(np.eye(members), design)
        self.noise_known, self.members = noise_known, members
        self.loudest = np.einsum("pj,pj->p", residual, residual).max() / len(design)


class Grid:
    """All that is common to the pixels, for each τ of the grid, in the eigenbasis of B.

    Attributes:
        weights: (τ, mode), C⁻¹.
        weighted: (τ, column, mode), Aᵀ C⁻¹.
        covariance: (τ, column, column), (Aᵀ C⁻¹ A)⁻¹.
    """

    def __init__(self, seeing: Floats, design: Floats, loudest: float) -> None:
        """`seeing` is B, of unit mean variance; `loudest` is the greatest variance of any pixel."""
        family = Covariances(seeing)
        least, most = 0.1 / family.power[-1], HEADROOM * max(loudest, 1)
        self.tau = least * GRID_STEP ** np.arange(np.log(most / least) / np.log(GRID_STEP))
        self.basis, self.weights = family.basis, family.weights(self.tau)
        self.design = self.basis.T @ design
        self.weighted = self.design.T * self.weights[:, None]
        information, log_determinant = family.grams(self.design.T, self.tau)
        self.covariance = np.linalg.inv(information)
        self.log_determinant = np.linalg.slogdet(information)[1] + log_determinant

    def times(self, matrix: Floats) -> Floats:
        """Aᵀ C⁻¹ × `matrix` (mode, ...), for every τ in one product."""
        flat = self.weighted.reshape(-1, len(matrix)) @ matrix
        return flat.reshape(*self.weighted.shape[:2], -1)

    def precision_diagonal(self) -> Floats:
        """(τ, frame): the diagonal of Q."""
        weighted = self.times(self.basis.T)
        fitted = np.sum(weighted * (self.covariance @ weighted), axis=1)
        return self.weights @ (self.basis**2).T - fitted

    def expected(self, rotated: Floats) -> Floats:
        """tr(Q M) for each τ, for a matrix M that is `rotated` into the eigenbasis."""
        fitted = np.sum(self.times(rotated) * (self.covariance @ self.weighted), axis=(1, 2))
        return self.weights @ np.diag(rotated) - fitted


@dataclass(frozen=True)
class Fit:
    """Arrays have pixels first."""

    coefficients: Floats
    """These and their `covariance` have a row for each member of each window."""
    covariance: Floats
    chi2: Floats
    freedom: Floats
    evidence: Floats
    """ln L, averaged over τ."""
    grid: Grid
    best: np.ndarray
    """The index of the likeliest τ."""
    pull: Floats
    """(pixel, mode): Q d at that τ."""


class _Solutions(NamedTuple):
    """Arrays are (τ, ..., pixel)."""

    coefficients: Floats
    chi2: Floats
    log_determinant: Floats


class _Gaps(NamedTuple):
    """The pixels that lack the same number of frames."""

    pixels: np.ndarray
    frames: np.ndarray
    offsets: Floats
    """(pixel, τ, gap): δ."""
    covariance: Floats
    """(pixel, τ, member, column, column): what the gaps add to that of S."""


def fit(data: Differences, seeing: Floats) -> Fit:
    """Fit every pixel, given B as `seeing` (frame, frame)."""
    grid = Grid(seeing, data.design, data.loudest)
    rotated = data.residual @ grid.basis
    solved = _solve(grid, rotated)
    gaps = _free_the_gaps(grid, rotated, data, solved)

    freedom = data.valid.sum(axis=1) - data.design.shape[1]
    misfit, scale = solved.chi2, np.ones_like(solved.chi2)
    if not data.noise_known:  # Student's t, with the noise's scale integrated out
        misfit = (NOISE_FREEDOM + freedom) * np.log1p(solved.chi2 / NOISE_FREEDOM)
        scale = (NOISE_FREEDOM + solved.chi2) / (NOISE_FREEDOM + freedom - 2)
    posterior, evidence = _posterior(-(solved.log_determinant + misfit) / 2)

    by_member = (len(grid.tau), data.members, data.plain.shape[1])
    coefficients = solved.coefficients.reshape(*by_member, -1).transpose(3, 1, 0, 2)
    mean, covariance = mixture(posterior.T[:, None], coefficients)
    own_blocks = np.einsum("gtktl->gtkl", grid.covariance.reshape(*by_member, *by_member[1:]))
    covariance += np.tensordot((posterior * scale).T, own_blocks, 1)
    best, everyone = posterior.argmax(axis=0), np.arange(len(rotated))
    for own in gaps:
        weights = (posterior * scale)[:, own.pixels]
        covariance[own.pixels] += np.einsum("gp,pgtkl->ptkl", weights, own.covariance)
        offsets = own.offsets[np.arange(len(own.pixels)), best[own.pixels]]
        rotated[own.pixels] -= np.einsum("pa,pam->pm", offsets, grid.basis[own.frames])
    rotated -= solved.coefficients[best, :, everyone] @ grid.design.T
    rotated *= grid.weights[best] / np.sqrt(scale[best, everyone])[:, None]
    chi2 = np.sum(posterior * solved.chi2 / scale, axis=0)
    mean = data.plain + mean.reshape(data.plain.shape)
    covariance = covariance.reshape(-1, *covariance.shape[2:])
    return Fit(mean, covariance, chi2, freedom, evidence, grid, best, rotated)


def excess_along(found: Fit, covariance: Floats) -> float:
    """The residuals' mean power in the patterns of `covariance`, over what the fit expects."""
    some = slice(None, None, max(len(found.best) // EXCESS_PIXELS, 1))
    rotated, pull = found.grid.basis.T @ covariance @ found.grid.basis, found.pull[some]
    expected = np.maximum(found.grid.expected(rotated), 1e-300)[found.best[some]]
    return float(np.mean(np.einsum("pm,pm->p", pull @ rotated, pull) / expected))


def studentised(found: Fit) -> Floats:
    """(pixel, frame): residuals whose squares say how far χ² would fall without that frame."""
    scatter = np.sqrt(np.maximum(found.grid.precision_diagonal(), 1e-15))
    return found.pull @ found.grid.basis.T / scatter[found.best]


def _solve(grid: Grid, rotated: Floats) -> _Solutions:
    projected = grid.times(rotated.T)
    coefficients = grid.covariance @ projected
    chi2 = grid.weights @ (rotated**2).T - np.einsum("gkp,gkp->gp", projected, coefficients)
    determinant = np.repeat(grid.log_determinant[:, None], len(rotated), axis=1)
    return _Solutions(coefficients, np.maximum(chi2, 0), determinant)


def _free_the_gaps(
    grid: Grid, rotated: Floats, data: Differences, solved: _Solutions
) -> list[_Gaps]:
    """Give each missing frame a free offset δ = Q_mm⁻¹ (Q d)_m, and mend `solved` for it."""
    if data.valid.all():
        return []
    weighted, gaps = grid.times(grid.basis.T), []
    precision = grid.basis * grid.weights[:, None] @ grid.basis.T
    precision -= np.swapaxes(weighted, 1, 2) @ grid.covariance @ weighted
    for pixels, frames in by_count(data.valid):
        rows = grid.basis[frames]
        design = weighted[:, :, frames].transpose(2, 0, 3, 1)  # (pixel, τ, gap, column)
        lever = grid.covariance @ np.swapaxes(design, 2, 3)
        block = np.swapaxes(precision[:, frames[:, :, None], frames[:, None]], 0, 1)
        block += 1e-14 * np.eye(frames.shape[1])
        pull = np.swapaxes(rows * rotated[pixels, None] @ grid.weights.T, 1, 2)
        pull -= np.einsum("pgak,gkp->pga", design, solved.coefficients[..., pixels])
        inverse = np.linalg.inv(block)
        offsets = np.einsum("pgab,pgb->pga", inverse, pull)

        solved.coefficients[..., pixels] -= np.einsum("pgka,pga->gkp", lever, offsets)
        fall = np.einsum("pga,pga->gp", pull, offsets)
        solved.chi2[:, pixels] = np.maximum(solved.chi2[:, pixels] - fall, 0)
        solved.log_determinant[:, pixels] += np.linalg.slogdet(block)[1].T
        lever = lever.reshape(*offsets.shape[:2], data.members, -1, frames.shape[1])
        added = lever @ inverse[:, :, None] @ np.swapaxes(lever, 3, 4)
        gaps.append(_Gaps(pixels, frames, offsets, added))
    return gaps


def _posterior(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Weights (τ, pixel) and the evidence, under a prior found by expectation–maximisation."""
    peak = log_likelihood.max(axis=0)
    likelihood = np.exp(np.maximum(log_likelihood - peak, -200))
    prior = np.full(len(likelihood), 1 / len(likelihood))
    for _ in range(PRIOR_ROUNDS):
        prior = prior * (likelihood @ (1 / (prior @ likelihood))) / len(peak)
        prior = ndimage.correlate1d(prior, [0.25, 0.5, 0.25]) + 1e-5
    mean = prior @ likelihood
    return likelihood * prior[:, None] / mean, peak + np.log(mean)
