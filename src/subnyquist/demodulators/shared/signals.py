"""A patch's half-sums and half-differences during one segment of time, made ready for the fit.

Seeing carries light from pixel to pixel, so all pixels are put in one unit: the patch's mean
intensity. The double ratio gives a first Q, U, V and g. That is good enough to take unequal gains,
and any polarization that leaks into the half-sum, out of the counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.regression import gram_for
from subnyquist.demodulators.shared import sums
from subnyquist.demodulators.shared.transfer import Transfer

DYNAMIC_RANGE = 1e11
"""The greatest ratio of seeing to noise, in variance, that double precision can follow."""
UNDERSTATED = 1.3
"""The stated noise is corrected only if the measured variance is over this many times as large."""
LIT = 30
"""A ratio to the light I means nothing in the dark, so it is multiplied by I² / (I² + this × σ²).

That is one half at an S/N of 5.5. The first guesses fade more steeply; see `_lit`.
"""
SAMPLED_PIXELS = 400
"""A first look at the noise takes about this many of the patch's pixels."""
STRUCTURE_REACH = 2.0
"""The roughness of Q, U and V is averaged over about this many pixels."""


@dataclass(frozen=True)
class Signals:
    """A patch's counts in one segment, in units of the patch's mean intensity.

    Attributes:
        total, difference: (pixel, frame), the half-sum and the half-difference. Where a frame is
            not `valid`, they hold a first guess.
        noise: (pixel,), the variance of one half-sum or half-difference.
        frame_error: (frame,), the factor on the noise's σ in each frame, as under passing clouds.
        gain: (pixel,), the g that has been divided out.
        first_guess: (pixel, component), Q, U and V by the double ratio.
        design: (frame, column), the modulation of Q, U and V, and then a column of ones for g × I
            if that can be told from them.
    """

    total: Floats
    difference: Floats
    valid: Bools
    noise: Floats
    frame_error: Floats
    gain: Floats
    first_guess: Floats
    design: Floats
    transfer: Transfer

    @property
    def unit_covariance(self) -> Floats:
        """(column, column): what a noise of 1 gives a pixel's fit, with no seeing."""
        weighted = self.design / self.frame_error[:, None]
        return np.linalg.inv(weighted.T @ weighted)

    def gain_of(self, offset: Floats) -> Floats:
        """g (pixel,) from a constant `offset` in the half-difference: offset / I; 0 in the dark."""
        light = self.total.mean(axis=1)
        return np.clip(offset * light / (light**2 + LIT * self.noise), -0.5, 0.5)

    def without_gain(self, gain: Floats) -> "Signals":
        """The signals with further gains of 1 ± g divided out.

        Such gains turn the half-sum t and the half-difference d into t + g d and d + g t.
        """
        g = gain[:, None]
        total = (self.total - g * self.difference) / (1 - g**2)
        difference = (self.difference - g * self.total) / (1 - g**2)
        return replace(self, total=total, difference=difference, gain=self.gain + gain)


def prepare(
    channels: Channels, frames: Ints, transfer: Transfer, batch: Batch, brightness: Floats
) -> Signals:
    """The `Signals` of a `batch` that holds only these `frames` of the observation.

    `brightness` (pixel,) is each pixel's mean intensity over that of the patch.
    """
    valid = batch.valid
    size = channels.components - 1
    has_gain = channels.shows_gain(np.isin(np.arange(channels.timing.exposures), frames)[None])
    design = channels.with_constant[frames, : size + has_gain.item()]
    fitted = _double_ratio(design, batch)

    # A gap gets the pixel's mean half-sum, and the half-difference that the fit expects.
    unit = brightness[:, None]
    total = np.where(valid, batch.total, batch.mean(batch.total)[:, None]) * unit
    difference = np.where(valid, batch.difference * unit, total * (fitted @ design.T))

    # The noise is a factor for each pixel, times one for each frame.
    by_frame = np.mean(batch.variance / batch.mean(batch.variance)[:, None], axis=0, where=valid)
    noise = batch.mean(batch.variance / by_frame) * brightness**2
    noise = np.maximum(noise, total.var(axis=1) / DYNAMIC_RANGE + EXACT)
    # With p = (Q, U, V) / I, the `degrees` of polarization, d / t is g + (1 − g²) × design × p to
    # first order in p. The first guesses at g and p fade to 0 where there is no light.
    trust = _lit(total)
    gain = np.clip(trust * fitted[:, size:].sum(axis=1), -0.9, 0.9)
    degrees = fitted[:, :size] * (trust / (1 - gain**2))[:, None]
    first_guess = degrees * unit
    raw = Signals(
        total, difference, valid, noise, by_frame**0.5, 0 * gain, first_guess, design, transfer
    )
    even = raw.without_gain(gain)
    # Last, the polarization that leaks into the half-sum is divided out.
    return replace(even, total=even.total / (1 + degrees @ channels.sum_mean[frames, 1:].T))


def _lit(total: Floats) -> Floats:
    """(pixel,): 1 where there is light, and 0 on a dark sky, where a ratio to it means nothing.

        I⁴ / (I⁴ + h²),    h = LIT × the sky's variance + 3 × the pixel's variance in time

    The noise may not be stated, so the sky's variance has to be measured. It is the upper quartile
    of the pixels' variances, where all but the dark pixels count as 0. A pixel is dark if its rms
    fluctuation is over half its mean. So unless a quarter of the patch is dark, there is no sky.
    """
    light_squared = total.mean(axis=1) ** 2
    variance = total.var(axis=1)
    sky_variance = np.quantile(variance * (4 * variance > light_squared), 0.75)
    half_lit = LIT * sky_variance + 3 * variance  # h
    return light_squared**2 / (light_squared**2 + half_lit**2)


def _double_ratio(design: Floats, batch: Batch) -> Floats:
    """(pixel, column): the fit of half-difference = half-sum × design × (Q/I, U/I, V/I, g).

    For one cycle of a half-wave plate this is the observers' double ratio, to first order.
    """
    gram = gram_for(design, batch.valid * batch.total**2)
    pull = (batch.valid * batch.total * batch.difference) @ design
    return np.linalg.solve(gram + 1e-12 * np.eye(len(pull.T)), pull[..., None])[..., 0]


def measured_noise(signals: Signals, windows: Ints) -> Floats:
    """The variance (pixel,) of the noise, where none is stated: the white part of the half-sums.

    It is measured in the `windows` (window, pixel), which leave little seeing to pass for noise.
    One window gives it only roughly, so the law variance ∝ intensity^slope is fitted through them
    all. The slope is held between 0, as for read noise, and 2; photons give 1. No pixel gets less
    than the mean of the darkest quarter of the windows, which stands for the read noise.

    The fit is made twice, the second time with each window in units of the noise that the first
    gave.
    """
    # Filling the gaps needs a noise already. This one is so low that every mode counts as seeing.
    guess = signals.total.var(axis=1).mean() / 1e6 + EXACT
    filled = sums.fill_gaps(signals.total[:, None] / np.sqrt(guess), signals.valid[:, None])[0]
    light = np.sqrt(np.mean(signals.total**2, axis=1))
    log_light = np.log(light[windows].mean(axis=1))
    darkest = log_light <= np.quantile(log_light, 0.25)

    noise = np.ones(len(light))
    for _ in range(2):
        assumed = noise[windows].mean(axis=1)
        white = assumed * sums.white_part(filled[windows, 0] / np.sqrt(assumed)[:, None, None])
        slope = np.clip(np.cov(log_light, np.log(white))[0, 1] / (log_light.var() + 1e-9), 0, 2)
        noise = light**slope * np.mean(white / np.exp(slope * log_light))
        noise = np.maximum(noise, white[darkest].mean())
    return np.maximum(noise * guess, signals.total.var(axis=1) / DYNAMIC_RANGE + EXACT)


def understatement(signals: Signals) -> float:
    """The factor by which the noise's variance exceeds the stated one; mostly 1.

    Seeing has a part that is white in time too. But noise is as large in the half-difference as in
    the half-sum, and is unrelated in adjacent pixels. So the white variance is measured in three
    ways: in the half-sum, in its differences between pixels, and in the half-difference's residual.
    If all three agree to within the factor `UNDERSTATED`, the least is taken for the noise. Fewer
    than two cycles leave too few residuals to judge by.
    """
    frames, columns = signals.design.shape
    sigma = np.sqrt(signals.noise)[:, None, None]
    residual = (signals.difference @ linalg.null_space(signals.design.T))[:, None] / sigma
    some = residual[:: len(residual) // SAMPLED_PIXELS + 1]  # for a quick look
    if frames < 2 * columns or np.median(sums.white_part(some)) < UNDERSTATED:
        return 1.0
    total = sums.fill_gaps(signals.total[:, None] / sigma, signals.valid[:, None])[0]
    measures = [total, np.diff(total, axis=0) / np.sqrt(2), residual]
    least, _, most = sorted(sums.white_part(values).mean() for values in measures)
    return least if least > UNDERSTATED and most < UNDERSTATED * least else 1.0


def relative_structure(signals: Signals, members: Bools, axes: Sequence[int]) -> Floats:
    """(pixel,): the roughness of Q, U and V near each pixel, over that of I in the whole patch.

    Roughness is the square of the image's Laplacian, in units of the noise. Seeing changes an image
    in proportion to its fine structure. So this ratio is about the variance that seeing gives Q, U
    or V, over that which it gives the half-sum. The guess at τ comes from it.
    """
    size = signals.first_guess.shape[1]
    images = np.full((*members.shape, size + 1), np.nan)
    images[members] = np.column_stack([signals.total.mean(axis=1), signals.first_guess])
    curvatures = [ndimage.correlate1d(images, [1, -2, 1], axis, mode="nearest") for axis in axes]
    roughness = np.sum(np.nan_to_num(curvatures), axis=0) ** 2
    of_intensity = np.mean(roughness[members, 0] / signals.noise)

    local = ndimage.gaussian_filter(roughness[..., 1:].mean(axis=-1), STRUCTURE_REACH, axes=axes)
    local = local[members] / signals.noise
    # The noise's own roughness is subtracted, but a thirtieth of what was measured is always kept.
    # A Laplacian in n dimensions has one weight of −2n and 2n weights of 1, so it multiplies white
    # variance by 4n² + 2n.
    of_noise = (4 * len(axes) ** 2 + 2 * len(axes)) * np.diag(signals.unit_covariance)[:size].mean()
    return np.maximum(local - of_noise, local / 30) / (of_intensity + EXACT)
