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
"""White variance of this many times the stated noise is no chance."""
LIT = 30
"""Light whose square is this many times the noise's variance begins to show a gain."""
SAMPLED_PIXELS = 400
"""A first look at the noise takes about this many of the patch's pixels."""
STRUCTURE_REACH = 2.0
"""The roughness of Q, U and V is averaged over about this many pixels."""


@dataclass(frozen=True)
class Signals:
    """Arrays are (pixel, frame) or (pixel,). Gaps hold first guesses."""

    total: Floats
    difference: Floats
    valid: Bools
    noise: Floats
    """The variance of one half-sum or half-difference."""
    frame_error: Floats
    """(frame,): the factor by which the noise of each frame is larger, as under passing clouds."""
    gain: Floats
    """The g that has been divided out."""
    plain: Floats
    """(pixel, component): Q, U and V by the double ratio."""
    design: Floats
    """(frame, column): the modulation, and a constant for g if that can be told from it."""
    transfer: Transfer

    @property
    def unit_covariance(self) -> Floats:
        """(column, column): what a noise of 1 gives a pixel's fit, with no seeing."""
        weighted = self.design / self.frame_error[:, None]
        return np.linalg.inv(weighted.T @ weighted)

    def gain_of(self, offset: Floats) -> Floats:
        """g (pixel,) from a constant `offset` in the half-difference; 0 in the dark."""
        light = self.total.mean(axis=1)
        return np.clip(offset * light / (light**2 + LIT * self.noise), -0.5, 0.5)

    def without_gain(self, gain: Floats) -> "Signals":
        """With further gains of 1 ± g divided out."""
        g = gain[:, None]
        total = (self.total - g * self.difference) / (1 - g**2)
        difference = (self.difference - g * self.total) / (1 - g**2)
        return replace(self, total=total, difference=difference, gain=self.gain + gain)


def prepare(
    channels: Channels, frames: Ints, transfer: Transfer, batch: Batch, brightness: Floats
) -> Signals:
    """From a `batch` that holds only these `frames`, and each pixel's share of the `brightness`."""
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
    # The first guesses at g and at (Q, U, V) / I fade to 0 where there is no light.
    trust = _lit(total)
    gain = np.clip(trust * fitted[:, size:].sum(axis=1), -0.9, 0.9)
    degrees = fitted[:, :size] * (trust / (1 - gain**2))[:, None]
    plain = degrees * unit
    raw = Signals(total, difference, valid, noise, by_frame**0.5, 0 * gain, plain, design, transfer)
    even = raw.without_gain(gain)
    return replace(even, total=even.total / (1 + degrees @ channels.sum_mean[frames, 1:].T))


def _lit(total: Floats) -> Floats:
    """(pixel,): 1 where there is light, and 0 on a dark sky, where a ratio to it means nothing.

    The noise may not be stated. But dark pixels vary about as much as their mean, and if a quarter
    of the patch does so, that is the noise.
    """
    light_squared = total.mean(axis=1) ** 2
    variance = total.var(axis=1)
    sky_variance = np.quantile(variance * (4 * variance > light_squared), 0.75)
    half_lit = LIT * sky_variance + 3 * variance  # the squared light at which the result is 1/2
    return light_squared**2 / (light_squared**2 + half_lit**2)


def _double_ratio(design: Floats, batch: Batch) -> Floats:
    """(pixel, column): the fit of half-difference = half-sum × design × (Q/I, U/I, V/I, g).

    For one cycle of a half-wave plate this is the observers' double ratio, to first order.
    """
    gram = gram_for(design, batch.valid * batch.total**2)
    pull = (batch.valid * batch.total * batch.difference) @ design
    return np.linalg.solve(gram + 1e-12 * np.eye(len(pull.T)), pull[..., None])[..., 0]


def measured_noise(signals: Signals, windows: Ints) -> Floats:
    """Each pixel's variance, where none is stated: the white part of the half-sums.

    It is measured in the `windows`, which leave little seeing to pass for noise. One window gives
    it only roughly, so a power of the intensity is fitted through them all, down to the read noise
    of the darkest. The second round has the windows weighted by the first.
    """
    guess = signals.total.var(axis=1).mean() / 1e6 + EXACT  # so low that every mode fills the gaps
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
    the half-sum, and is unrelated in adjacent pixels. So the white variance is measured in the
    half-sum, in its differences between pixels, and in the half-difference's residual. It counts as
    noise only if all three agree to within `UNDERSTATED`. One cycle leaves no residual to judge by.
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

    Seeing changes an image in proportion to its fine structure. So this is about the share of
    the half-sum's unexplained variance that each of them has: the guess at τ.
    """
    size = signals.plain.shape[1]
    images = np.full((*members.shape, size + 1), np.nan)
    images[members] = np.column_stack([signals.total.mean(axis=1), signals.plain])
    curvatures = [ndimage.correlate1d(images, [1, -2, 1], axis, mode="nearest") for axis in axes]
    roughness = np.sum(np.nan_to_num(curvatures), axis=0) ** 2
    of_intensity = np.mean(roughness[members, 0] / signals.noise)

    local = ndimage.gaussian_filter(roughness[..., 1:].mean(axis=-1), STRUCTURE_REACH, axes=axes)
    local = local[members] / signals.noise
    # A Laplacian in n dimensions multiplies white variance by 4n² + 2n.
    of_noise = (4 * len(axes) ** 2 + 2 * len(axes)) * np.diag(signals.unit_covariance)[:size].mean()
    return np.maximum(local - of_noise, local / 30) / (of_intensity + EXACT)
