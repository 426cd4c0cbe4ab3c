"""Steps 2 to 4 in turn: from the half-difference to Q, U, V and the gain, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.blocks import in_parts
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.faults import gain_differs
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian import checks, second_axis
from subnyquist.demodulators.gaussian.difference import (
    GAIN_SPREADS,
    ROUNDING_CHI2,
    Model,
    fit_one_axis,
    needs_second_axis,
)
from subnyquist.demodulators.gaussian.few_frames import SHORT_SERIES, average_second_axis
from subnyquist.demodulators.gaussian.intensity import Intensity
from subnyquist.demodulators.gaussian.prior import Prior
from subnyquist.demodulators.gaussian.spectra import FEW_EXPOSURES
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.regression import shrink
from subnyquist.physics.spectrum import Spectrum

CACHE_EXPOSURES = 1_600
"""Step 3 takes this many pixels × exposures at once, so that its matrices stay in cache."""


@dataclass
class Polarization:
    """What the half-difference tells of some pixels.

    Attributes:
        model: the fit, with its coefficients and variances.
        covariance: (pixel, column, column), that of the model's coefficients.
        alpha: (pixel, exposure), Σ⁻¹ × residual, from which the second axis's motion follows.
        understatement: (pixel,), the factor by which the noise's variance exceeds the stated one;
            mostly 1.
        outputs: `chi2_reduced`, `flag`, and the frames' `deviation` as `outliers.py` defines it.
    """

    model: Model
    covariance: Floats
    alpha: Floats
    understatement: Floats
    outputs: Arrays


def fit_polarization(
    prior: Prior,
    batch: Batch,
    intensity: Intensity,
    earlier: Model | None,
    spectra: Sequence[Spectrum],
    probabilities: Floats,
) -> Polarization:
    """Fit the variances, and then the coefficients.

    Step 3 starts from the variances of an `earlier` round, if there was one. `probabilities`
    (pixel, spectrum) are those of the `spectra` that the seeing may have.
    """
    pixels, exposures = batch.valid.shape
    at_once = CACHE_EXPOSURES // exposures
    # The first of the `spectra` is Lites's or the user's. Any other was learnt from the half-sum,
    # and is only a guess above the camera's Nyquist frequency.
    model = fit_one_axis(prior, batch, intensity, is_guessed=prior.spectrum in spectra[1:])
    two_axes = needs_second_axis(prior, model, batch.noise_known)
    covariance, chi2, alpha, deviation = _solve(prior, model)
    flag = np.zeros(pixels, int)
    understatement = np.ones(pixels)

    for group in in_parts(np.flatnonzero(two_axes), at_once):
        part = model[group]
        if earlier:
            part.gamma = earlier.gamma[group]
            part.factors = earlier.factors[group]
        flag[group], understatement[group] = _step_three(prior, batch[group], part)
        covariance[group], chi2[group], alpha[group], under_two_axes = _solve(prior, part)
        # In a short series a second axis could take up an outlier, so both fits are asked.
        deviation[group] = np.maximum(
            deviation[group] * (exposures <= SHORT_SERIES), under_two_axes
        )
        model[group] = part

    # With one axis the half-sum measures the seeing itself, and its spectrum hardly matters.
    if two_axes.any():
        unexpected = checks.seeing_follows_modulation(prior, intensity)
        if len(spectra) == 1:  # a learnt spectrum already has the broad shape
            unexpected |= checks.spectrum_differs(prior, intensity)
        flag |= Flag.UNEXPECTED_SEEING * (unexpected & two_axes)

    if exposures <= SHORT_SERIES and len(prior.segments) == 1:
        # So few frames cannot rule out a second axis wherever there is a first.
        suspected = two_axes | model.has_seeing & (exposures <= FEW_EXPOSURES)
        flag &= ~int(Flag.NOT_CONVERGED)
        for group in in_parts(np.flatnonzero(suspected & (flag == 0)), at_once):
            model.coefficients[group], covariance[group] = average_second_axis(
                prior, model[group], spectra, probabilities[group], batch.noise_known
            )

    differs = gain_differs(model.coefficients, covariance, model.freedom, batch.noise_known)
    # A vibration in step with the modulation can pass for unequal gains.
    flag |= Flag.GAIN_FITTED * (differs & (flag & Flag.UNEXPECTED_SEEING == 0))
    chi2_reduced = chi2 / model.freedom * understatement
    outputs = {"chi2_reduced": chi2_reduced, "flag": flag, "deviation": deviation}
    return Polarization(model, covariance, alpha, understatement, outputs)


def _solve(prior: Prior, model: Model) -> tuple[Floats, Floats, Floats, Floats]:
    """Bring the coefficients up to date. Returns their covariance, χ², α and the deviations."""
    fit, weighted, alpha, precision, _ = second_axis.solve(prior, model)
    free = model.coefficients + fit.coefficients
    model.coefficients, covariance, _ = shrink(free, fit.covariance, -1, GAIN_SPREADS**2)
    fall = model.valid * outliers.falls(alpha, precision, weighted, fit.covariance)
    deviation = outliers.deviation(fall, fit.chi2 + ROUNDING_CHI2, model.freedom)
    return covariance, fit.chi2, alpha, deviation


def _step_three(prior: Prior, batch: Batch, model: Model) -> tuple[Ints, Floats]:
    """Give the `model` a second axis. Returns the flags, and the factor on the stated noise."""
    only_noise = checks.noise_taken_for_seeing(prior, batch, model)
    converged, noise_freedom = second_axis.fit_second_axis(prior, model, batch.noise_known)
    is_borne_out, is_poor = checks.judge_modulation(prior, model)
    understatement = np.ones(len(batch))
    if batch.noise_known:
        too_white = checks.white_excess(prior, model, noise_freedom)
        understatement = np.maximum(only_noise, too_white)
        # White seeing is as likely as understated noise where the modulation is beyond doubt, or
        # where the frames are too few to tell. The errors allow for both, so the pixel is usable.
        is_poor |= (too_white > 1) & ~(is_borne_out & model.has_seeing)
        is_poor |= (only_noise > 1) & (model.data.shape[1] > FEW_EXPOSURES)
    return Flag.POOR_FIT * is_poor | Flag.NOT_CONVERGED * ~converged, understatement
