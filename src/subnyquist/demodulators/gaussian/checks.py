"""Step 4: the checks of the gains, the noise, the modulation and the spectrum."""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.faults import FALSE_ALARM, gain_differs
from subnyquist.demodulators.gaussian.difference import Fit, Model
from subnyquist.demodulators.gaussian.intensity import Intensity
from subnyquist.demodulators.gaussian.prior import Prior, outer, quadratic
from subnyquist.demodulators.gaussian.spectra import FEW_EXPOSURES
from subnyquist.demodulators.regression import Regression, gram_of, regress

BANDS = 14
"""In which the half-sum's spectrum is compared with a given one."""

WHITER = 3.0
"""How many times the spectrum's own typical mode the second axis's white part may be."""

OVERFIT = 12.0
"""A draw of slow seeing hardly ever has less variance than its mean divided by this."""

MOST_FAST = 100.0
"""An f beyond this is no vibration that the checks should make allowance for."""


def gains_differ(fit: Regression, freedom: Floats, noise_known: bool) -> Bools:
    """The t-test of g, the last coefficient."""
    gain, variance = fit.coefficients[:, -1], fit.covariance[:, -1, -1]
    return gain_differs(gain, variance, freedom, noise_known)


def is_too_white(prior: Prior, model: Model, fit: Fit) -> Bools:
    """Whether the white variance that step 3 added is more than seeing can account for.

    On a real scene, whose light is not linear in the motion, the second axis may be `WHITER` than
    the half-sum's spectrum. And a quarter of the unresolved variance may pass for white. More is
    noise, or a wrong modulation.
    """
    added = (fit.scale[:, None] - 1) * model.noise + fit.jitter[:, None]
    resolved = quadratic(outer(prior.channels.design), fit.gamma)
    unresolved = quadratic(prior.unresolved[:, 1:, 1:], fit.gamma)
    second_axis = WHITER * (np.median(prior.power) * resolved + unresolved)
    first_axis = model.unresolved_variance(prior, fit.coefficients)
    first_axis *= np.minimum(fit.fast, MOST_FAST)[:, None]
    return np.sum(added - second_axis - first_axis / 4, axis=1, where=model.valid) > 0


def is_overfitted(prior: Prior, model: Model, fit: Fit) -> Bools:
    """Whether Γ predicts far more variance for the half-difference than A alone leaves of it.

    Three huge motions that nearly cancel can imitate any modulation. Real ones do not cancel.
    """
    predicted = prior.power.mean() * quadratic(outer(prior.channels.design), fit.gamma)
    too_large = np.sum(predicted, axis=1, where=model.valid) > OVERFIT * _unsteady(prior, model)
    return too_large & ~modulation_is_borne_out(prior, model)


def modulation_is_borne_out(prior: Prior, model: Model) -> Bools:
    """Whether a steady polarization explains nine tenths of the half-difference's variance."""
    return _unsteady(prior, model) < np.sum(model.data**2, axis=1, where=model.valid) / 10


def _unsteady(prior: Prior, model: Model) -> Floats:
    """The sum of squares that A alone leaves of the half-difference."""
    steady = model.columns[:, : prior.channels.components - 1]
    columns = np.concatenate([steady, model.data[:, None]], axis=1)
    return regress(gram_of(columns, model.valid.astype(float))).chi2


def noise_taken_for_seeing(prior: Prior, model: Model, fit: Fit) -> Floats:
    """The factor on the stated noise where the "seeing" is only noise; 1 elsewhere.

    Noise that was understated is white, and as large in the residual of step 2 as in the half-sum.
    Seeing seldom moves the polarization just as much as the intensity.
    """
    frames = model.valid.sum(axis=1)
    freedom = np.maximum(frames - np.any(model.columns, axis=2).sum(axis=1), 1)
    factor = np.sum(model.residual(fit.coefficients) ** 2 / model.noise, axis=1) / freedom
    fluctuation = model.total - np.mean(model.total, axis=1, where=model.valid, keepdims=True)
    in_sum = np.sum(fluctuation**2 / model.noise, axis=1, where=model.valid) / (frames - 1)
    # The spectrum learnt from a few frames of white noise is often far from white.
    flatness = 0.25 if model.data.shape[1] <= FEW_EXPOSURES else 0.7
    is_white = (model.power > 0) & (np.median(prior.power) > flatness * prior.power.mean())
    too_large = special.chdtrc(freedom, freedom * factor) < FALSE_ALARM
    alike = (factor > in_sum / 2) & (factor < 3 * in_sum)
    return np.where(is_white & too_large & alike, factor, 1)


def seeing_is_unexpected(prior: Prior, intensity: Intensity, learnt: bool) -> Bools:
    """Whether the half-sum contradicts the spectrum. A learnt one already has the broad shape."""
    vibrates = _seeing_follows_modulation(prior, intensity)
    return vibrates if learnt else vibrates | _spectrum_differs(prior, intensity)


def _spectrum_differs(prior: Prior, intensity: Intensity) -> Bools:
    """Bartlett's test that the modes' whitened power is the same in bands from slow to fast."""
    whitened = intensity.amplitudes**2 / intensity.mode_variance
    bands = np.array_split(np.argsort(prior.power), min(BANDS, len(prior.power) // 3))
    sizes = np.array([len(band) for band in bands])
    levels = np.stack([whitened[:, band].mean(axis=1) for band in bands], axis=1) + 1e-100
    statistic = sizes.sum() * np.log(levels @ sizes / sizes.sum()) - np.log(levels) @ sizes
    correction = 1 + (np.sum(1 / sizes) - 1 / sizes.sum()) / (3 * (len(bands) - 1))
    return special.chdtrc(len(bands) - 1, np.maximum(statistic, 0) / correction) < FALSE_ALARM


def _seeing_follows_modulation(prior: Prior, intensity: Intensity) -> Bools:
    """Whether the half-sum, demodulated as if it were the difference, shows a signal.

    It does where a vibration lies at a harmonic of the cycle, which no smooth spectrum describes.
    """
    design = prior.amplitudes(prior.channels.design.T)
    columns = np.broadcast_to(design, (len(intensity.power), *design.shape))
    columns = np.concatenate([columns, intensity.amplitudes[:, None]], axis=1)
    gram = gram_of(columns, 1 / intensity.mode_variance)
    explained = gram[:, -1, -1] - regress(gram).chi2
    return special.chdtrc(len(design), np.maximum(explained, 0)) < FALSE_ALARM
