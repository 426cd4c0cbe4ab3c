"""The Gaussian demodulator from end to end: the half-sum, the half-difference, and the result."""

from dataclasses import dataclass

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian import double_ratio, motion
from subnyquist.demodulators.gaussian.difference import PerPixel
from subnyquist.demodulators.gaussian.intensity import HalfSum, Intensity, fill_gaps, fit_intensity
from subnyquist.demodulators.gaussian.polarization import Polarization, fit_polarization
from subnyquist.demodulators.gaussian.prior import Prior, outer, prior_for
from subnyquist.demodulators.gaussian.spectra import Candidates, family_for
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.physics.light import beta_of
from subnyquist.physics.spectrum import Spectrum

MAX_ROUNDS = 12

SETTLED = 0.1
"""The rounds end when the leak's mean squared change is below this share of the noise."""


@dataclass(frozen=True, kw_only=True)
class Gaussian(Method):
    name = "gaussian"
    slow = True

    seeing: Spectrum | None = None
    """The seeing's spectrum, if it is known. Otherwise each pixel's own is learnt."""

    @property
    def outputs(self) -> tuple[str, ...]:
        seeing = ("seeing",) if self.keep_seeing else ()
        errors = ("stokes_error", "stokes_covariance")
        return ("stokes", *errors, "beta", *seeing, "chi2_reduced", "gain_ratio", "flag")

    def least_exposures(self, components: int) -> int:
        """The polarized parameters and g: one cycle."""
        return components

    def least_frames(self, components: int, exposures: int) -> int:
        """S, c and g, and two to spare. The double ratio needs no c, and spares what it can."""
        if exposures < exposures_to_fit_seeing(components):
            return min(components + 2, exposures)
        return 2 * (components - 1) + 3

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        if channels.timing.exposures < exposures_to_fit_seeing(channels.components):
            return double_ratio.solve(channels, batch)
        return solve(channels, batch, given=self.seeing)


METHOD = Gaussian


def exposures_to_fit_seeing(components: int) -> int:
    """S and c of each polarized parameter, and as many again to fit the variances."""
    return 4 * (components - 1)


@dataclass
class Feedback(PerPixel):
    """What the half-difference tells the next round."""

    leak: Floats
    """(pixel, exposure): the polarized signal in the half-sum."""
    sum_variance: Floats
    """(pixel, exposure): the half-sum's noise, with the doubt in the leak."""
    gamma: Floats
    scale: Floats

    def half_sum(self, batch: Batch) -> HalfSum:
        return HalfSum.of(batch.total - self.leak, self.sum_variance, batch.valid)


def solve(channels: Channels, batch: Batch, *, given: Spectrum | None) -> Arrays:
    """Fit the half-sum, then the half-difference, and again for as long as one affects the other.

    One round is enough for complementary beams with a stated noise. Otherwise the half-sum needs
    the noise, and the polarization that leaks into it, from the half-difference. The spectrum is
    learnt once, as soon as the half-sum has them.
    """
    size = channels.components - 1
    feedback = Feedback(
        leak=np.zeros_like(batch.total),
        sum_variance=batch.variance * (1 if batch.noise_known else EXACT),
        gamma=np.zeros((len(batch), size, size)),
        scale=np.ones(len(batch)),
    )
    spectra = family_for(channels.timing).spectra if given is None else (given,)
    probabilities = np.zeros((len(batch), len(spectra)))
    probabilities[:, 0] = 1
    first_informed_turn = 1 if channels.leaks or not batch.noise_known else 0
    unsettled = np.ones(len(batch), bool)
    result: Arrays = {}
    for turn in range(MAX_ROUNDS):
        if given is None and turn == first_informed_turn:
            probabilities[unsettled] = _learn(
                channels, feedback[unsettled].half_sum(batch[unsettled])
            )
        likeliest = probabilities.argmax(axis=1)
        for spectrum in np.unique(likeliest[unsettled]):
            pixels = np.flatnonzero(unsettled & (likeliest == spectrum))
            prior = prior_for(channels, spectra[spectrum])
            part = batch[pixels]
            before = feedback[pixels]
            candidates = Candidates(spectra, probabilities[pixels])
            report, after = _round(prior, part, before, candidates)
            for name, values in report.items():
                if name not in result:
                    result[name] = np.empty((len(batch), *values.shape[1:]), values.dtype)
                result[name][pixels] = values
            feedback[pixels] = after
            unsettled[pixels] = _goes_on(part, before, after, turn < first_informed_turn)
        if not unsettled.any():
            break
    result["flag"][unsettled] |= Flag.NOT_CONVERGED
    return result


def _learn(channels: Channels, half_sum: HalfSum) -> Floats:
    """The probability (pixel, spectrum) of each of the family's spectra."""
    family = family_for(channels.timing)
    filled, _ = fill_gaps(prior_for(channels, family.spectra[0]), half_sum)
    return family.probabilities(filled, half_sum.noise)


@np.errstate(divide="ignore", invalid="ignore")  # a dark beam has g = ±1, and ends as NaN
def _round(
    prior: Prior, batch: Batch, feedback: Feedback, candidates: Candidates
) -> tuple[Arrays, Feedback]:
    """Steps 1 to 4, for pixels with one spectrum."""
    intensity = fit_intensity(prior, feedback.half_sum(batch))
    polarization = fit_polarization(
        prior, batch, intensity, feedback.gamma, feedback.scale, candidates
    )
    leak, leak_variance = motion.leak_into_sum(prior, batch, intensity, polarization)
    scale = 1 if batch.noise_known else polarization.fit.scale[:, None]
    feedback = Feedback(
        leak, scale * batch.variance + leak_variance, polarization.fit.gamma, polarization.fit.scale
    )
    return _report(prior, intensity, polarization), feedback


def _goes_on(batch: Batch, before: Feedback, after: Feedback, provisional: bool) -> Bools:
    """Which pixels need another round. One whose fit has failed never does."""
    change = batch.mean((after.leak - before.leak) ** 2 / (after.sum_variance + 1e4 * EXACT))
    return ((change > SETTLED) | provisional) & np.isfinite(change)


def _report(prior: Prior, intensity: Intensity, polarization: Polarization) -> Arrays:
    """The result's variables.

    With gains 1 ± g, the half-difference is (1 − g²) × the true one + g × the half-sum.
    """
    coefficients = polarization.fit.coefficients
    gain = coefficients[:, -1:]
    polarized, b = np.split(coefficients[:, :-1] / (1 - gain**2), 2, axis=1)
    stokes = np.concatenate([intensity.mean[:, None], polarized], axis=1)
    gradient = np.concatenate([np.ones_like(gain), b], axis=1)
    covariance = _stokes_covariance(prior, intensity, polarization, gradient)

    series, direction = motion.leading_motion(prior, intensity, polarization, gradient)
    rms = np.sqrt(np.einsum("pt,pt->p", series, series) / series.shape[1])[:, None]
    series /= np.where(rms > 0, rms, 1)

    return {
        "stokes": stokes,
        "stokes_error": np.sqrt(np.maximum(np.einsum("pkk->pk", covariance), EXACT**2)),
        "stokes_covariance": covariance,
        "beta": beta_of(direction * rms, stokes),
        "seeing": series,
        "chi2_reduced": polarization.chi2_reduced,
        "gain_ratio": ((1 + gain) / (1 - gain))[:, 0],
        "flag": polarization.flag,
        "deviation": polarization.deviation,
    }


def _stokes_covariance(
    prior: Prior, intensity: Intensity, polarization: Polarization, gradient: Floats
) -> Floats:
    """T diag(var I, cov(Q, U, V)) Tᵀ + the unseen seeing's variance × (1, b)(1, b)ᵀ.

    T takes the polarization that leaks into the half-sum off I.
    """
    components, fit = prior.channels.components, polarization.fit
    separate = np.zeros((len(gradient), components, components))
    separate[:, 0, 0] = intensity.noise_variance * polarization.understatement
    separate[:, 1:, 1:] = polarization.covariance / (1 - fit.coefficients[:, -1:, None] ** 2) ** 2
    unmixing = np.eye(components)
    unmixing[0, 1:] = -prior.channels.sum_mean[:, 1:].mean(axis=0)
    unseen = intensity.seeing_variance[:, None, None] * outer(gradient)
    return unmixing @ separate @ unmixing.T + unseen
