"""Step 3 for a short series: average over the seeing that the half-sum does not show.

A few dozen frames cannot fix Γ, nor the spectrum, and errors taken at the best fit come out too
small. So only a share of Γ's fitted shape is kept, and on a grid of its size τ and of the spectra

    Σ = the diagonal of step 3 + τ Σ_kl shape_kl W_k K W_lᵀ

Each point of the grid gives a generalised least-squares fit θ ± C and a posterior probability p.
The result has the mean θ̄ = Σ p θ and the covariance Σ p (C + (θ − θ̄)(θ − θ̄)ᵀ).
"""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.gaussian import checks
from subnyquist.demodulators.gaussian.difference import ROUNDING_CHI2, Fit, Model
from subnyquist.demodulators.gaussian.prior import Prior, outer, prior_for, trace
from subnyquist.demodulators.gaussian.second_axis import diagonal_variance
from subnyquist.demodulators.gaussian.spectra import Candidates
from subnyquist.demodulators.regression import Regression, regress, shrink
from subnyquist.demodulators.strength import Covariances

SHORT_SERIES = 64
"""The most exposures for which the average is taken."""

ISOTROPIC_FRAMES = 20
"""So few frames say nothing reliable of the direction in which the polarization moves."""

GRID = np.geomspace(1 / 200, 30, 15)
"""τ, in units of the value that would explain the whole residual."""

TILT = 0.5
"""The prior on log τ is τ to this power, which is flat in the second axis's amplitude."""

GAIN_SPREADS = np.geomspace(1e-5, 1, 6)
"""The rms that g may have, each as likely beforehand: from a perfect flat field to raw beams."""

NEGLIGIBLE = 0.02
"""A spectrum that the half-sum makes less probable than this is not tried."""


class Average(NamedTuple):
    fit: Regression
    gains_differ: Bools
    gamma: Floats
    """The posterior mean of Γ."""


def average_second_axis(
    prior: Prior, model: Model, fit: Fit, candidates: Candidates, noise_known: bool
) -> Average:
    """`fit` is the best fit of step 3, or of step 2 where no second axis was evident."""
    shape = _shape(fit.gamma, model.valid.sum(axis=1))
    pixel, spectrum = np.nonzero(candidates.probabilities > NEGLIGIBLE)
    whitening = diagonal_variance(prior, model, fit)[0][pixel] ** -0.5
    columns = model.with_residual(fit.coefficients)[pixel] * whitening[:, None]
    seeing = outer(whitening)
    for index in np.unique(spectrum):
        other = prior_for(prior.channels, candidates.spectra[index])
        rows = spectrum == index
        seeing[rows] *= other.second_axis(shape[pixel[rows]] / other.power.mean())
    gram, log_determinant, tau = _grams(columns, seeing)

    # From here on, each row is one pixel under one spectrum at one τ.
    pixel = np.repeat(pixel, len(GRID))
    spectrum = np.repeat(spectrum, len(GRID))

    fits = regress(gram)
    freedom = np.maximum(model.valid.sum(axis=1)[pixel] - fits.kept.sum(axis=1), 1)
    deviance = log_determinant - fits.log_volume - 2 * TILT * np.log(tau)
    deviance -= 2 * np.log(candidates.probabilities[pixel, spectrum])
    if noise_known:
        deviance += fits.chi2
    else:  # Σ has an unknown factor, whose posterior mean is χ² / (freedom − 2)
        factor = (fits.chi2 + ROUNDING_CHI2) / np.maximum(freedom - 2, 1)
        deviance += freedom * np.log(factor)
        tau = tau * factor
        fits = fits._replace(
            covariance=fits.covariance * factor[:, None, None], chi2=fits.chi2 / factor
        )
    fits = fits._replace(coefficients=fits.coefficients + fit.coefficients[pixel])

    fits, shrinkage = _shrink_gradient(fits, tau, model.power[pixel] * prior.power.mean())
    deviance += shrinkage
    average, posterior = average_gain(fits, deviance, pixel)
    left = np.maximum(model.valid.sum(axis=1) - average.kept.sum(axis=1), 1)
    differ = checks.gains_differ(average, left, noise_known=False)
    gamma = np.bincount(pixel, posterior * tau)[:, None, None] * shape / prior.power.mean()
    return Average(average, differ, gamma)


def average_gain(
    fits: Regression, deviance: Floats, pixel: np.ndarray
) -> tuple[Regression, Floats]:
    """Each pixel's mean of its `fits`, in which g is free, over them and over `GAIN_SPREADS`.

    With a cycle, a drift along the second axis looks like a gain, so a wholly free g costs up to a
    third in error. A g that the counts show is left as it is. Also returns each fit's probability.
    """
    rows = np.repeat(np.arange(len(pixel)), len(GAIN_SPREADS))
    repeated = Regression._make(values[rows] for values in fits)
    shrunk, shrinkage = shrink(repeated, -1, np.resize(GAIN_SPREADS**2, len(rows)))
    posterior = _posterior(deviance[rows] + shrinkage, pixel[rows])
    return _mixture(shrunk, posterior, pixel[rows]), posterior.reshape(len(pixel), -1).sum(axis=1)


def _shape(gamma: Floats, frames: Floats) -> Floats:
    """(1 − ε) Γ / its mean eigenvalue + ε × identity, with ε = min(1, (20 / frames)⁴)."""
    size = gamma.shape[-1]
    fitted = (trace(gamma) > 0) & np.isfinite(gamma).all(axis=(1, 2))
    isotropic_share = np.where(fitted, np.minimum(ISOTROPIC_FRAMES / frames, 1) ** 4, 1)
    shape = isotropic_share[:, None, None] * np.eye(size)
    weight = (1 - isotropic_share[fitted]) * size / trace(gamma[fitted])
    shape[fitted] += weight[:, None, None] * gamma[fitted]
    return shape


def _grams(columns: Floats, seeing: Floats) -> tuple[Floats, Floats, Floats]:
    """Cᵀ Σ⁻¹ C, log |Σ| and τ at each point of the grid, for Σ = 1 + τ × `seeing`.

    The last of the `columns` C is the residual.
    """
    family = Covariances(seeing)
    columns = columns @ family.basis
    plain = regress(columns @ np.swapaxes(columns, 1, 2))
    leverage = np.sum(columns[:, :-1] * (plain.covariance @ columns[:, :-1]), axis=1)
    left_by_fit = np.sum(family.power * np.maximum(1 - leverage, 1e-6), axis=1)
    tau = np.outer((plain.chi2 + EXACT) / left_by_fit, GRID)
    gram, log_determinant = family.grams(columns, tau)
    return gram.reshape(-1, *gram.shape[2:]), log_determinant.ravel(), tau.ravel()


def _shrink_gradient(
    fits: Regression, tau: Floats, u_variance: Floats
) -> tuple[Regression, Floats]:
    """Draw b towards S / I, since fitting it freely would cost a large share of the few frames.

    A cloud dims all the light alike, which is b = S / I. Beyond that, the polarization changes
    along the intensity gradient at least as much as across it. So each b_k − S_k / I has the prior
    variance τ / var u, plus whatever of its square stands above its own error.
    Returns the fits, and what the prior adds to −2 log-likelihood.
    """
    size = fits.coefficients.shape[1] // 2
    b = slice(size, 2 * size)
    fits = _add_stokes_to_gradient(fits, -1)
    evident = np.sum(fits.coefficients[:, b] ** 2, axis=1) - trace(fits.covariance[:, b, b])
    variance = tau / np.where(u_variance > 0, u_variance, 1) + np.maximum(evident, 0) / size
    deviance = np.zeros(len(tau))
    for column in range(size, 2 * size):
        fits, added = shrink(fits, column, variance)
        deviance += added
    return _add_stokes_to_gradient(fits, +1), deviance


def _add_stokes_to_gradient(fits: Regression, sign: int) -> Regression:
    """The same fits, with b ± S / I in the place of b, wherever b was fitted."""
    columns = fits.coefficients.shape[1]
    size = columns // 2
    change = np.tile(np.eye(columns), (len(fits.chi2), 1, 1))
    change[:, size:-1, :size] = sign * np.eye(size) * fits.kept[:, size:-1, None]
    return fits._replace(
        coefficients=(change @ fits.coefficients[..., None])[..., 0],
        covariance=change @ fits.covariance @ change.mT,
    )


def _starts(pixel: np.ndarray) -> np.ndarray:
    """The first row of each pixel."""
    return np.flatnonzero(np.diff(pixel, prepend=-1))


def _posterior(deviance: Floats, pixel: np.ndarray) -> Floats:
    """p ∝ exp(−deviance / 2), summing to 1 in each pixel."""
    deviance = np.nan_to_num(deviance, nan=1e300)
    weight = np.exp((np.minimum.reduceat(deviance, _starts(pixel))[pixel] - deviance) / 2)
    return weight / np.bincount(pixel, weight)[pixel]


def _mixture(fits: Regression, posterior: Floats, pixel: np.ndarray) -> Regression:
    """Each pixel's fits as one, with the mean and covariance of their mixture."""
    starts = _starts(pixel)
    mean = np.add.reduceat(posterior[:, None] * fits.coefficients, starts)
    scatter = fits.covariance + outer(fits.coefficients - mean[pixel])
    return Regression(
        coefficients=mean,
        covariance=np.add.reduceat(posterior[:, None, None] * scatter, starts),
        chi2=np.add.reduceat(posterior * fits.chi2, starts),
        kept=fits.kept[starts],
    )
