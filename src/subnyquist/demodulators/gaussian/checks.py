"""Step 4: the checks of the noise, the modulation and the spectrum, after step 3."""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats, outer
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.gaussian.difference import Model
from subnyquist.demodulators.gaussian.intensity import Intensity
from subnyquist.demodulators.gaussian.prior import Prior, quadratic
from subnyquist.demodulators.gaussian.spectra import FEW_EXPOSURES
from subnyquist.demodulators.regression import gram_of, misfit

BANDS = 14
"""The half-sum's spectrum is compared with a given one in this many bands of frequency."""
WHITER = 3.0
"""The second axis may have a white part of this many times the spectrum's median mode."""
OVERFIT = 12.0
"""Γ is false if it predicts over this many times the variance that is seen.

A draw of slow seeing hardly ever has less variance than its mean divided by this.
"""
MOST_FAST = 100.0
"""No more than this factor f on the unresolved seeing is credited to a vibration."""


def noise_taken_for_seeing(prior: Prior, batch: Batch, model: Model) -> Floats:
    """(pixel,): the factor on the stated noise, where the "seeing" of step 2 is only noise; else 1.

    Noise that was understated is white, and as large in the residual of step 2 as in the half-sum.
    Seeing seldom moves the polarization just as much as the intensity. So three things must hold:
    the learnt spectrum is nearly flat, χ² is too large, and the residual's variance is between half
    and three times that of the half-sum.
    """
    chi2 = np.sum(model.residual() ** 2 / model.noise, axis=1)
    factor = chi2 / model.freedom
    in_sum = batch.mean(batch.fluctuation**2 / model.noise)
    # The spectrum learnt from a few frames of white noise is often far from white.
    flatness = 0.25 if model.data.shape[1] <= FEW_EXPOSURES else 0.7
    is_white = model.has_seeing & (np.median(prior.power) > flatness * prior.power.mean())
    too_large = special.chdtrc(model.freedom, chi2) < FALSE_ALARM
    alike = (factor > in_sum / 2) & (factor < 3 * in_sum)
    return np.where(is_white & too_large & alike, factor, 1)


def white_excess(prior: Prior, model: Model, noise_freedom: Floats) -> Floats:
    """The factor on the stated noise, where step 3 found more white variance than seeing has.

    On a real scene, whose light is not linear in the motion, the second axis may be `WHITER` than
    the half-sum's spectrum. And a quarter of the unresolved variance may pass for white. More is
    noise, or a wrong modulation. The result is 1 elsewhere.
    """
    scale, fast = model.factors.T
    white, unresolved = model.variance(prior)[1].sum(axis=2).T
    fastest = np.median(prior.power) * outer(prior.channels.design) + prior.unresolved[:, 1:, 1:]
    of_seeing = WHITER * quadratic(fastest, model.gamma).sum(axis=1)
    of_seeing += unresolved * np.minimum(MOST_FAST / fast, 1) / 4
    is_significant = special.chdtrc(noise_freedom, noise_freedom * scale) < FALSE_ALARM
    # The stated noise accounts for the share 1 / s of the white variance. The rest is the excess.
    return np.where(is_significant & (white * (1 - 1 / scale) > of_seeing), scale, 1)


def judge_modulation(prior: Prior, model: Model) -> tuple[Bools, Bools]:
    """Whether the modulation is borne out, and whether it is only imitated by a second axis.

    It is borne out if a steady polarization explains nine tenths of the half-difference's variance.
    Three huge motions that nearly cancel can imitate any other. Real ones do not cancel, so then Γ
    predicts far more variance than a steady polarization leaves.
    """
    design = prior.channels.design
    columns = np.hstack([model.columns[:, : design.shape[1]], model.data[:, None]])
    gram = gram_of(columns, model.valid)
    unsteady = misfit(gram).chi2
    is_borne_out = unsteady < gram[:, -1, -1] / 10
    predicted = prior.power.mean() * np.vecdot(quadratic(outer(design), model.gamma), model.valid)
    return is_borne_out, ~is_borne_out & (predicted > OVERFIT * unsteady)


def spectrum_differs(prior: Prior, intensity: Intensity) -> Bools:
    """Bartlett's test that the modes' whitened power is the same in bands from slow to fast."""
    whitened = intensity.amplitudes**2 / intensity.mode_variance + 1e-100
    bands = np.array_split(np.argsort(prior.power), min(BANDS, len(prior.power) // 3))
    level = whitened.mean(axis=1)
    statistic = sum(len(band) * np.log(level / whitened[:, band].mean(axis=1)) for band in bands)
    # Bartlett's correction brings the statistic nearer to χ² when the bands have few modes.
    correction = 1 + 1 / (3 * len(bands[-1]))
    return special.chdtrc(len(bands) - 1, statistic / correction) < FALSE_ALARM


def seeing_follows_modulation(prior: Prior, intensity: Intensity) -> Bools:
    """Whether the half-sum, demodulated as if it were the difference, shows a signal.

    It does where a vibration lies at a harmonic of the cycle, which no smooth spectrum describes.
    """
    design = prior.amplitudes(prior.channels.design.T)
    columns = np.broadcast_to(design, (len(intensity.power), *design.shape))
    gram = gram_of(np.hstack([columns, intensity.amplitudes[:, None]]), 1 / intensity.mode_variance)
    explained = gram[:, -1, -1] - misfit(gram).chi2
    return special.chdtrc(len(design), explained) < FALSE_ALARM
