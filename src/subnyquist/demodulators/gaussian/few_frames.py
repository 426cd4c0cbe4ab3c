"""Step 3 for a short series: average over the seeing that the half-sum does not show.

A few dozen frames cannot fix Γ, nor the spectrum, and errors taken at the best fit come out too
small. So only a share of Γ's fitted shape is kept, and on a grid of its size τ and of the spectra

    Σ = the diagonal of step 3 + τ Σ_kl shape_kl W_k K W_lᵀ

Each point of the grid gives a generalised least-squares fit θ ± C and a posterior probability p.
The result has the mean θ̄ = Σ p θ and the covariance Σ p (C + (θ − θ̄)(θ − θ̄)ᵀ).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from subnyquist.core.arrays import Floats, outer
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.gaussian.difference import GAIN_SPREADS, ROUNDING_CHI2, Model
from subnyquist.demodulators.gaussian.prior import Prior, prior_for
from subnyquist.demodulators.regression import Regression, misfit, regress, shrink
from subnyquist.physics.spectrum import Spectrum

SHORT_SERIES = 64
"""The average is taken for a series of at most this many exposures."""
ISOTROPIC_FRAMES = 20
"""Up to this many frames cannot tell which way the polarization moves, so Γ is made isotropic."""
GRID = np.geomspace(1 / 50, 120, 15)
"""τ, in units of the value that has as much variance as the residual.

It reaches far above 1, since the fit itself takes up most of a slow motion.
"""
TILT = 0.5
"""The prior on log τ is τ to this power, which is flat in the second axis's amplitude."""
SPECTRA = 5
"""This many spectra are tried: those that the half-sum makes most probable."""


def average_second_axis(
    prior: Prior,
    model: Model,
    spectra: Sequence[Spectrum],
    probabilities: Floats,
    noise_known: bool,
) -> tuple[Floats, Floats]:
    """θ̄ (pixel, column) and its covariance, from the best fit in the `model`.

    `probabilities` (pixel, spectrum) are those that the half-sum gives the `spectra`.
    """
    likeliest = np.argsort(-probabilities)[:, :SPECTRA]
    shape = _shape(model.gamma, model.valid.sum(axis=1))
    whitening = model.variance(prior)[0] ** -0.5
    seeing = np.repeat(outer(whitening)[:, None], likeliest.shape[1], axis=1)
    for index in np.unique(likeliest):
        other = prior_for(prior.channels, spectra[index])
        pixel, place = np.nonzero(likeliest == index)
        seeing[pixel, place] *= other.segments[0].second_axis(shape[pixel] / other.power.mean())

    # From here on, arrays are (pixel, spectrum, τ, ...).
    fits, deviance, tau = _fits((model.with_residual() * whitening[:, None])[:, None], seeing)
    deviance -= 2 * np.log(np.take_along_axis(probabilities, likeliest, 1)[..., None] + 1e-300)
    factor = np.ones_like(tau)
    if noise_known:
        deviance += fits.chi2
    else:  # Σ has an unknown factor, whose posterior mean is χ² / (freedom − 2)
        freedom = model.freedom[:, None, None]
        factor = (fits.chi2 + ROUNDING_CHI2) / np.maximum(freedom - 2, 1)
        deviance += freedom * np.log(factor)
    coefficients: Floats = fits.coefficients + model.coefficients[:, None, None]
    covariance: Floats = fits.covariance * factor[..., None, None]

    # Fitting b freely would cost a large share of the few frames. But the polarization changes
    # along the intensity gradient at least as much as across it. So each b_k − S_k gets the prior
    # variance τ / var u, plus whatever of its square stands above its own error.
    size = shape.shape[-1]
    evident = (coefficients**2 - np.linalg.diagonal(covariance))[..., size:-1].mean(axis=-1)
    u_variance = np.where(model.power > 0, model.power * prior.power.mean(), 1)
    of_b = tau * factor / u_variance[..., None] + np.maximum(evident, 0)
    for column, variances in enumerate([of_b[..., None]] * size + [GAIN_SPREADS**2], start=size):
        coefficients, covariance, added = shrink(coefficients, covariance, column, variances)
        deviance += added

    posterior = special.softmax(-np.nan_to_num(deviance, nan=1e300) / 2, axis=(1, 2))
    mean = np.einsum("pst,pstk->pk", posterior, coefficients)
    scatter = covariance + outer(coefficients - mean[:, None, None])
    return mean, np.einsum("pst,pstkl->pkl", posterior, scatter)


def _shape(gamma: Floats, frames: Floats) -> Floats:
    """The shape (pixel, k, l) of Γ, drawn towards an isotropic one if the `frames` are few.

    It is (1 − ε) Γ / its mean eigenvalue + ε × identity, with ε = min(1, (20 / frames)⁴).
    """
    identity = np.eye(gamma.shape[-1])
    gamma = gamma + 1e-100 * identity
    isotropic_share = np.minimum(ISOTROPIC_FRAMES / frames, 1)[:, None, None] ** 4
    fitted = gamma * len(identity) / np.linalg.trace(gamma)[:, None, None]
    return (1 - isotropic_share) * fitted + isotropic_share * identity


def _fits(columns: Floats, seeing: Floats) -> tuple[Regression, Floats, Floats]:
    """Generalised least squares at each τ of the grid, for Σ = 1 + τ × `seeing`.

    Returns the fits, their deviance, and τ. The deviance is −2 ln(restricted likelihood × prior on
    τ), without the term in χ², whose form depends on whether the noise is known.

    The last of the `columns` (..., column, frame) is the residual. In the eigenbasis of the
    `seeing`, Σ is diagonal for every τ, so the whole grid costs little more than one value.
    """
    power, basis = np.linalg.eigh(seeing)
    power = np.maximum(power, 0)
    columns = columns @ basis
    plain = misfit(columns @ columns.mT).chi2
    tau = np.multiply.outer((plain + EXACT) / power.sum(axis=-1), GRID)

    variance = 1 + tau[..., None] * power[..., None, :]
    columns = columns[..., None, :, :]
    fits = regress(columns / variance[..., None, :] @ columns.mT)
    log_determinants = np.log(variance).sum(axis=-1) + np.log(fits.pivots).sum(axis=-1)
    return fits, log_determinants - 2 * TILT * np.log(tau), tau
