"""The Gaussian demodulator from end to end: the half-sum, the half-difference, and the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Floats, outer
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian import double_ratio
from subnyquist.demodulators.gaussian.difference import Model
from subnyquist.demodulators.gaussian.intensity import HalfSum, Intensity
from subnyquist.demodulators.gaussian.polarization import Polarization, fit_polarization
from subnyquist.demodulators.gaussian.prior import Prior, prior_for, quadratic
from subnyquist.demodulators.gaussian.spectra import family_for
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.variables import WITH_ERRORS, unsolved, with_errors
from subnyquist.physics.light import beta_of
from subnyquist.physics.spectrum import Spectrum

LEAST_FRAMES = 12
"""A series of fewer exposures is fitted by the double ratio too.

There the full model can take a cosmic ray in one beam for seeing, and no residual shows it.
"""
MAX_ROUNDS = 12
"""A pixel that has not settled after this many rounds is flagged `not_converged`."""

SETTLED = 0.1
"""The rounds end when the *leak*, the polarized signal in the half-sum, hardly changes.

Its mean squared change must be below this share of the noise's variance.
"""


@dataclass(frozen=True, kw_only=True)
class Gaussian(Method):
    name = "gaussian"
    slow = True
    batch_steps = 256_000

    seeing: Spectrum | None = None
    """The seeing's spectrum, if it is known. Otherwise each pixel's own is learnt."""

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*WITH_ERRORS, "beta", *["seeing"] * self.keep_seeing, "flag")

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        """Fit the full model to the pixels that have enough frames, and the double ratio to others.

        The full model needs frames for S, c and g, and two to spare. A series of under
        `LEAST_FRAMES` gets both fits. The double ratio's result then stands wherever its error of Q
        is at least twice as large, since the full model may have fitted an outlier.
        """
        exposures = channels.timing.exposures
        fits_seeing = batch.frame_count > 2 * channels.components
        fits_seeing &= exposures >= exposures_to_fit_seeing(channels.components)
        if fits_seeing.all() and exposures >= LEAST_FRAMES:
            return solve(channels, batch, given=self.seeing)

        solved = _blank_result(channels, batch)
        needs_ratio = ~fits_seeing | (exposures < LEAST_FRAMES)
        for name, values in double_ratio.solve(channels, batch[needs_ratio]).items():
            solved[name][needs_ratio] = values
        if fits_seeing.any():
            full = solve(channels, batch[fits_seeing], given=self.seeing)
            is_taken = solved["stokes_error"][fits_seeing, 1] < 2 * full["stokes_error"][:, 1]
            is_taken |= exposures >= LEAST_FRAMES
            for name, values in full.items():
                solved[name][np.flatnonzero(fits_seeing)[is_taken]] = values[is_taken]
        return solved


METHOD = Gaussian


def _blank_result(channels: Channels, batch: Batch) -> Arrays:
    """Arrays for all that a fit gives, the seeing included. No frame deviates yet."""
    return unsolved(Gaussian(), channels, len(batch)) | {"deviation": 0 * batch.total}


def exposures_to_fit_seeing(components: int) -> int:
    """The fewest exposures for the full model: 12, or 8 without V.

    Each polarized parameter needs two for its S and c, and as many again to fit the variances.
    """
    return 4 * (components - 1)


def solve(channels: Channels, batch: Batch, given: Spectrum | None) -> Arrays:
    """Learn each pixel's spectrum from its half-sum, unless one is `given`, and then fit it.

    The half-sum needs the noise, and the polarization that leaks into it. Unless the noise is
    stated and the beams are complementary, a first fit of the half-difference has to supply them.
    """
    family = family_for(channels.timing, given)
    spectra = family.spectra
    usual = prior_for(channels, spectra[0])
    state = Feedback(0 * batch.total, batch.variance * (1 if batch.noise_known else EXACT), None)
    if channels.leaks or not batch.noise_known:
        _, state = _round(usual, batch, state, spectra[:1], np.ones((len(batch), 1)))
    half_sum = state.half_sum(usual, batch)
    probabilities = family.probabilities(half_sum.filled, half_sum.noise)

    result = _blank_result(channels, batch)
    likeliest = probabilities.argmax(axis=1)
    for index in np.unique(likeliest):
        prior = prior_for(channels, spectra[index])
        pixels = np.flatnonzero(likeliest == index)
        before = state.of(pixels)
        for _ in range(MAX_ROUNDS):
            part = batch[pixels]
            report, after = _round(prior, part, before, spectra, probabilities[pixels])
            for name, values in report.items():
                result[name][pixels] = values
            change = part.mean((after.leak - before.leak) ** 2 / (after.variance + 1e4 * EXACT))
            unsettled = (change > SETTLED) & np.isfinite(change)
            pixels = pixels[unsettled]
            before = after.of(unsettled)
            if not unsettled.any():
                break
        result["flag"][pixels] |= Flag.NOT_CONVERGED
    return result


class Feedback(NamedTuple):
    """What one round's fit of the half-difference tells the next round.

    Attributes:
        leak: (pixel, exposure), the polarized signal in the half-sum, which unequal gains or beams
            that are not complementary let in.
        variance: (pixel, exposure), the half-sum's noise, with the uncertainty of the leak.
        model: the fit itself, whose variances the next starts from; None before the first round.
    """

    leak: Floats
    variance: Floats
    model: Model | None

    def of(self, pixels: np.ndarray) -> "Feedback":
        return Feedback(self.leak[pixels], self.variance[pixels], self.model and self.model[pixels])

    def half_sum(self, prior: Prior, batch: Batch) -> HalfSum:
        return HalfSum(prior, batch.total - self.leak, self.variance, batch.valid)


@np.errstate(divide="ignore", invalid="ignore")  # a dark beam has g = ±1, and ends as NaN
def _round(
    prior: Prior, batch: Batch, before: Feedback, spectra: Sequence[Spectrum], probabilities: Floats
) -> tuple[Arrays, Feedback]:
    """Steps 1 to 4, for pixels with one spectrum: their result, and what the next round needs.

    With gains 1 ± g, the half-difference is (1 − g²) × the true one + g × the half-sum.
    """
    intensity = Intensity(prior, before.half_sum(prior, batch))
    found = fit_polarization(prior, batch, intensity, before.model, spectra, probabilities)
    model = found.model
    size = prior.channels.components - 1
    gain = model.coefficients[:, -1:]
    shrinkage = 1 - gain**2
    stokes = np.column_stack([intensity.mean, model.coefficients[:, :size] / shrinkage])
    gradient = model.gradient
    gradient[:, 1:] /= shrinkage

    # The covariance of I and (Q, U, V) apart; then the polarization in the half-sum is taken off I.
    separate = np.zeros((len(batch), size + 1, size + 1))
    separate[:, 0, 0] = intensity.noise_variance * found.understatement
    separate[:, 1:, 1:] = found.covariance[:, :size, :size] - prior.drift * model.gamma
    separate[:, 1:, 1:] /= shrinkage[..., None] ** 2
    unmixing = np.eye(size + 1)
    unmixing[0, 1:] = -prior.channels.sum_mean[:, 1:].mean(axis=0)
    unseen = intensity.seeing_variance[:, None, None] * outer(gradient)

    rms = np.sqrt(np.vecdot(intensity.at_steps, intensity.at_steps) / prior.channels.timing.steps)
    report = with_errors(stokes, unmixing @ separate @ unmixing.T + unseen, gain[:, 0]) | {
        "beta": beta_of(gradient * rms[:, None], stokes),
        "seeing": intensity.at_steps / np.where(rms > 0, rms, 1)[:, None],
        **found.outputs,
    }

    # Unequal gains put g times the true half-difference into the half-sum.
    leak = gain * (batch.difference - gain * batch.total) / shrinkage
    variance = batch.variance * (1 if batch.noise_known else model.factors[:, :1])
    if prior.channels.leaks:
        rows = prior.channels.sum_mean[:, 1:]
        fluctuation = intensity.at_steps.reshape(len(batch), len(rows), -1).mean(axis=2)
        leak += stokes[:, 1:] @ rows.T + gradient[:, 1:] @ rows.T * fluctuation
        leak += np.sum(_second_axis_light(prior, found) * rows.T, axis=1)
        # The second axis is followed only at low frequencies; the typical mode is missed.
        variance += np.median(prior.power) * quadratic(outer(rows), model.gamma)
    return report, Feedback(leak, variance, model)


def _second_axis_light(prior: Prior, found: Polarization) -> Floats:
    """Σ_l Γ_kl G K W_lᵀ α (pixel, k, exposure): the polarized light that moves apart from u."""
    pieces = []
    for segment in prior.segments:
        alpha = found.alpha[:, segment.where]
        varying = np.tensordot(alpha, segment.response[:, 1:].T, 1) @ segment.modes.shapes.T
        mean = segment.mean_variance * alpha @ prior.channels.design[segment.where]
        pieces.append(varying + mean[..., None])
    return found.model.gamma @ np.dstack(pieces)
