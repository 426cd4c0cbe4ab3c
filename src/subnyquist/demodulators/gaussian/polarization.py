"""Steps 2 and 3 in turn, then the checks for faults, and the final least-squares solve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian import checks, second_axis
from subnyquist.demodulators.gaussian.difference import (
    ROUNDING_CHI2,
    Fit,
    Model,
    PerPixel,
    build_model,
    fit_one_axis,
    needs_second_axis,
)
from subnyquist.demodulators.gaussian.few_frames import (
    SHORT_SERIES,
    average_gain,
    average_second_axis,
)
from subnyquist.demodulators.gaussian.intensity import Intensity
from subnyquist.demodulators.gaussian.prior import Prior, trace
from subnyquist.demodulators.gaussian.second_axis import FAST, JITTER, Noise, Outcome
from subnyquist.demodulators.gaussian.spectra import FEW_EXPOSURES, Candidates
from subnyquist.demodulators.regression import regress
from subnyquist.physics.spectrum import lites

CACHE_EXPOSURES = 1_600
"""Pixels × exposures in step 3 at once, so that the dense matrices stay in cache."""

EXCESS_SCORES = (1.5, 1.5, 2.5)
"""A score above one of these, for the noise, the jitter or f, earns a refit with all three free."""


@dataclass
class Diagnosis(PerPixel):
    """What step 3 says of the model."""

    flag: np.ndarray
    understatement: Floats
    """The factor by which the noise's variance exceeds the stated one; mostly 1."""
    chi2_reduced: Floats
    """At the stated noise, where that is understated; NaN elsewhere."""

    @classmethod
    def sound(cls, pixels: int) -> "Diagnosis":
        return cls(np.zeros(pixels, int), np.ones(pixels), np.full(pixels, np.nan))


@dataclass
class Polarization(PerPixel):
    fit: Fit
    covariance: Floats
    """Of Q, U and V."""
    chi2_reduced: Floats
    alpha: Floats
    """Σ⁻¹ × residual, from which the second axis's motion follows."""
    deviation: Floats
    """(pixel, exposure), as `outliers` defines it."""
    flag: np.ndarray
    understatement: Floats
    """As in `Diagnosis`."""


def fit_polarization(
    prior: Prior,
    batch: Batch,
    intensity: Intensity,
    gamma: Floats,
    scale: Floats,
    candidates: Candidates,
) -> Polarization:
    """Fit the variances, and then the coefficients.

    `gamma` and `scale` are where step 3 starts, for pixels that have been through it before.
    """
    model = build_model(prior, batch, intensity)
    noise_known = batch.noise_known
    pixels, exposures = model.data.shape
    guessed = candidates.learnt and prior.spectrum is not lites
    fit, weights = fit_one_axis(prior, model, noise_known, guessed)
    two_axes = needs_second_axis(prior, model, fit, weights, noise_known)

    diagnosis = Diagnosis.sound(pixels)
    one_axis_deviation = np.zeros_like(weights)
    if exposures <= SHORT_SERIES:  # in which a second axis could take up an outlier
        one_axis = _solve(
            prior, model, fit, weights, diagnosis, np.zeros(pixels, bool), noise_known
        )
        one_axis_deviation = one_axis.deviation
    again = two_axes & (trace(gamma) > 0)
    fit.gamma[again] = gamma[again]
    if not noise_known:
        fit.scale[again] = scale[again]
    for group in _cache_sized(two_axes, exposures):
        fit[group], diagnosis[group] = _step_three(prior, model[group], fit[group], noise_known)
    # With one axis the half-sum measures the seeing itself, and its spectrum hardly matters.
    if two_axes.any():
        unexpected = checks.seeing_is_unexpected(prior, intensity, candidates.learnt)
        diagnosis.flag[unexpected & two_axes] |= Flag.UNEXPECTED_SEEING
    result = _solve(prior, model, fit, weights, diagnosis, two_axes, noise_known)
    result.deviation = np.maximum(result.deviation, one_axis_deviation)

    if exposures <= SHORT_SERIES:
        # So few frames cannot rule out a second axis wherever there is a first.
        suspected = (model.power > 0) & (exposures <= FEW_EXPOSURES)
        faulty = result.flag & (Flag.POOR_FIT | Flag.UNEXPECTED_SEEING) > 0
        for group in _cache_sized((two_axes | suspected) & ~faulty, exposures):
            result[group] = _averaged(
                prior, model[group], result[group], candidates.of(group), noise_known
            )
    return result


def _averaged(
    prior: Prior, model: Model, best: Polarization, candidates: Candidates, noise_known: bool
) -> Polarization:
    """The `best` fit of a short series, with the coefficients and errors of the average."""
    average = average_second_axis(prior, model, best.fit, candidates, noise_known)
    size = average.gamma.shape[-1]
    return replace(
        best,
        fit=replace(best.fit, coefficients=average.fit.coefficients),
        covariance=average.fit.covariance[:, :size, :size] - prior.drift * average.gamma,
        flag=np.where(average.gains_differ, Flag.GAIN_FITTED, 0),
    )


def _solve(
    prior: Prior,
    model: Model,
    fit: Fit,
    weights: Floats,
    diagnosis: Diagnosis,
    two_axes: Bools,
    noise_known: bool,
) -> Polarization:
    """Generalised least squares at the fitted variances, with the gain always in the model.

        θ = (Xᵀ Σ⁻¹ X)⁻¹ Xᵀ Σ⁻¹ × half-difference

    Σ⁻¹ is dense in the pixels with `two_axes`, and diag(`weights`) in the rest.
    """
    size = prior.channels.components - 1
    exposures = model.data.shape[1]
    columns = model.with_residual(fit.coefficients)
    weighted = columns * weights[:, None]
    precision = weights.copy()
    for group in _cache_sized(two_axes, exposures):
        whitened = second_axis.whiten(prior, model[group], fit[group], columns[group])
        weighted[group] = whitened.weighted
        precision[group] = np.hstack([np.einsum("pjj->pj", each) for each in whitened.inverses])
    step = regress(weighted @ np.swapaxes(columns, 1, 2))
    free = step._replace(coefficients=fit.coefficients + step.coefficients)
    final, _ = average_gain(free, np.zeros(len(free.chi2)), np.arange(len(free.chi2)))

    frames = model.valid.sum(axis=1)
    freedom = np.maximum(frames - step.kept.sum(axis=1), 1)
    # A vibration in step with the modulation can pass for unequal gains.
    mismatch = checks.gains_differ(free, freedom, noise_known)
    mismatch &= diagnosis.flag & Flag.UNEXPECTED_SEEING == 0

    alpha = weighted[:, -1] - (step.coefficients[:, None] @ weighted[:, :-1])[:, 0]
    fall = model.valid * outliers.falls(alpha, precision, weighted[:, :-1], free.covariance)
    return Polarization(
        fit=replace(fit, coefficients=final.coefficients),
        covariance=final.covariance[:, :size, :size] - prior.drift * fit.gamma,
        chi2_reduced=np.where(
            np.isnan(diagnosis.chi2_reduced), free.chi2 / freedom, diagnosis.chi2_reduced
        ),
        alpha=alpha,
        deviation=outliers.deviation(fall, free.chi2 + ROUNDING_CHI2, freedom),
        flag=np.where(mismatch, Flag.GAIN_FITTED, 0) | diagnosis.flag,
        understatement=diagnosis.understatement,
    )


def _cache_sized(chosen: Bools, exposures: int) -> list[np.ndarray]:
    pixels = np.flatnonzero(chosen)
    size = max(CACHE_EXPOSURES // exposures, 1)
    return [pixels[start : start + size] for start in range(0, len(pixels), size)]


def _step_three(prior: Prior, model: Model, fit: Fit, noise_known: bool) -> tuple[Fit, Diagnosis]:
    """From the `fit` of step 2 to one with a second axis, and what it says of the stated noise."""
    diagnosis = Diagnosis.sound(len(fit.gamma))
    factor = checks.noise_taken_for_seeing(prior, model, fit) if noise_known else None
    start = second_axis.isotropic_start(prior, model, fit)
    fit.gamma = np.where(trace(fit.gamma)[:, None, None] == 0, start, fit.gamma)
    fit.fast = np.ones_like(fit.fast)
    noise = Noise.STATED if noise_known else Noise.UNKNOWN
    outcome = second_axis.fit_second_axis(prior, model, fit, noise)

    if factor is not None:
        rough = np.any(outcome.excess > EXCESS_SCORES, axis=1)
        if np.any(rough):
            fit[rough], outcome[rough], diagnosis[rough] = _refit_wider(
                prior, model[rough], fit[rough], outcome[rough]
            )
        noisy = factor > 1
        if model.data.shape[1] > FEW_EXPOSURES:  # fewer cannot tell noise from white seeing
            diagnosis.flag[noisy] = Flag.POOR_FIT
        diagnosis.understatement[noisy] = diagnosis.chi2_reduced[noisy] = factor[noisy]
    diagnosis.flag[checks.is_overfitted(prior, model, fit)] = Flag.POOR_FIT
    diagnosis.flag[~outcome.converged] |= Flag.NOT_CONVERGED
    return fit, diagnosis


def _refit_wider(
    prior: Prior, model: Model, fit: Fit, outcome: Outcome
) -> tuple[Fit, Outcome, Diagnosis]:
    """Free the noise, the jitter and f. The fit is poor if it needs more white than seeing has."""
    first_step = np.maximum(outcome.excess, 0) * outcome.error
    fit.jitter = first_step[:, JITTER]
    fit.fast = 1 + first_step[:, FAST]
    refit = second_axis.fit_second_axis(prior, model, fit, Noise.AT_LEAST_STATED)
    significant = outcome.deviance - refit.deviance > special.chdtri(2, 4 * FALSE_ALARM)

    # Where the modulation is beyond doubt, white seeing is as likely as understated noise. The
    # errors allow for both, so the pixel stays usable.
    trusted = checks.modulation_is_borne_out(prior, model) & (model.power > 0)
    seeming = replace(fit, jitter=np.where(trusted, 0, fit.jitter))
    diagnosis = Diagnosis.sound(len(significant))
    noisy = significant & checks.is_too_white(prior, model, seeming)
    if np.any(noisy):
        white = fit.scale + seeming.jitter / np.mean(model.noise, axis=1, where=model.valid)
        diagnosis.flag[noisy & ~trusted], diagnosis.understatement[noisy] = (
            Flag.POOR_FIT,
            white[noisy],
        )
        diagnosis.chi2_reduced[noisy] = _chi2_at_stated_noise(prior, model[noisy], fit[noisy])
    return fit, refit, diagnosis


def _chi2_at_stated_noise(prior: Prior, model: Model, fit: Fit) -> Floats:
    stated = replace(fit, scale=np.ones_like(fit.scale), jitter=np.zeros_like(fit.jitter))
    whitened = second_axis.whiten(prior, model, stated, model.with_residual(fit.coefficients))
    refit = regress(whitened.gram)
    return refit.chi2 / np.maximum(model.valid.sum(axis=1) - refit.kept.sum(axis=1), 1)
