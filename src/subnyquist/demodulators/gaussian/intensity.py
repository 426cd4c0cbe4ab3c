"""Step 1: the half-sum gives I, and the fluctuation u = c_I N along the intensity gradient.

    half-sum = I + G u + noise

In the modes Φ of the prior, the amplitudes a = Φᵀ half-sum are independent, each with the
variance c_I² λ + σ².
"""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import gaps
from subnyquist.demodulators.gaussian.prior import Prior
from subnyquist.demodulators.gaussian.spectra import fit_rho

DETECTION = 10.0
"""Twice the gain in log-likelihood that counts as seeing; noise alone gives it once in 1,000."""
NOISY_FRAME = 9.0
"""A frame with this many times the usual variance is partly filled in from its neighbours."""
FILLING_ROUNDS = 3


class HalfSum:
    """The half-sum, with its doubtful frames inferred from the others.

    A frame is doubtful if it is not valid, or far noisier than the rest.

    Attributes:
        filled: (pixel, exposure).
        noise: σ² (pixel, 1), of the frames that are not doubtful.
        completeness: (pixel, 1), their share.
        gap_variance: (pixel,), what the doubtful frames add to the variance of the mean.
    """

    def __init__(self, prior: Prior, total: Floats, variance: Floats, valid: Bools) -> None:
        ranked = np.sort(np.where(valid, variance, np.inf), axis=1)
        median = np.take_along_axis(ranked, valid.sum(axis=1, keepdims=True) // 2, axis=1)
        sound = valid & (variance <= NOISY_FRAME * median)
        level = np.mean(total, axis=1, where=sound, keepdims=True)
        self.noise = np.mean(variance, axis=1, where=sound, keepdims=True)
        self.completeness = np.mean(sound, axis=1, keepdims=True)
        self.filled = np.where(sound, total, level)
        self.gap_variance = np.zeros(len(total))

        # Filling needs c_I², and c_I² needs the filled series, so the two alternate.
        for _ in range(0 if sound.all() else FILLING_ROUNDS):
            power = self.fit_power(prior)
            # A missing frame is free enough that a whole missing segment keeps its prior variance.
            free = prior.segments[0].where.stop * (power + self.noise)
            trust = 1 / np.where(valid, variance, free)
            self.filled = np.where(valid, total, level)
            self.gap_variance[:] = 0
            for segment in prior.segments:
                frames = np.s_[:, segment.where]
                weights = 1 / (power * segment.modes.power + self.noise)
                series = self.filled[frames]  # a view
                for gap in gaps.condition(
                    series, sound[frames], segment.modes.shapes, weights, trust[frames]
                ):
                    series[gap.rows, gap.places] += gap.change
                    self.gap_variance[gap.rows[:, 0]] += gap.covariance.sum(axis=(1, 2))
        self.gap_variance /= total.shape[1] ** 2

    def fit_power(self, prior: Prior) -> Floats:
        """c_I² (pixel, 1) by marginal likelihood, or 0 where noise alone explains the half-sum."""
        observed = prior.amplitudes(self.filled) ** 2 / (self.completeness * self.noise)
        rho = fit_rho(observed, np.ones_like(prior.power), prior.power[None])
        expected = rho * prior.power + 1
        evidence = np.sum(observed * (1 - 1 / expected) - np.log(expected), axis=1, keepdims=True)
        return np.where(self.completeness * evidence > DETECTION, rho * self.noise, 0)


class Intensity(NamedTuple):
    """What the half-sum tells. Arrays have pixels first, and û is the estimate of u."""

    mean: Floats
    """I"""
    noise_variance: Floats
    """The part of the variance of `mean` that the camera's noise gives."""
    seeing_variance: Floats
    """The part that comes from seeing which no frame saw."""
    power: Floats
    """c_I², or 0 where the sum shows no seeing."""
    uncertainty: Floats
    """Posterior variance of u averaged over an exposure."""
    amplitudes: Floats
    """a (pixel, mode)"""
    mode_variance: Floats
    """c_I² λ + σ² (pixel, mode)"""
    at_steps: Floats
    """û (pixel, step)"""
    modulated: Floats
    """W_k û (pixel, k, exposure), for k = I, Q, U, V."""


def fit_intensity(prior: Prior, half_sum: HalfSum) -> Intensity:
    """Wiener-interpolate u to every step.

    û = K Gᵀ Φ w,    w = c_I² a / (c_I² λ + σ²)
    """
    power = half_sum.fit_power(prior)
    mean = np.zeros(len(power))
    seeing_variance = half_sum.gap_variance
    pieces = []
    for segment in prior.segments:
        modes = segment.modes
        series = half_sum.filled[:, segment.where]
        wiener_gain = power / (power * modes.power + half_sum.noise)
        wiener = wiener_gain * (series @ modes.shapes)
        # With dead time, the mean over all steps is not quite that of the frames.
        level = series.mean(axis=1) - wiener @ modes.with_mean
        unseen = modes.mean_power - wiener_gain @ modes.with_mean**2
        mean += segment.share * level
        seeing_variance = seeing_variance + segment.share**2 * power[:, 0] * np.maximum(unseen, 0)
        pieces.append(level[:, None] + wiener @ modes.with_steps)

    at_steps = (np.hstack(pieces) - mean[:, None]) * (power > 0)
    rows = prior.channels.difference_rows
    by_exposure = at_steps.reshape(len(mean), len(rows), -1).swapaxes(0, 1)
    mode_variance = power * prior.power + half_sum.noise
    return Intensity(
        mean=mean,
        noise_variance=half_sum.noise[:, 0] / len(rows),
        seeing_variance=seeing_variance,
        power=power[:, 0],
        uncertainty=np.mean(power * prior.power * half_sum.noise / mode_variance, axis=1),
        amplitudes=prior.amplitudes(half_sum.filled),
        mode_variance=mode_variance,
        at_steps=at_steps,
        modulated=(by_exposure @ rows).transpose(1, 2, 0) / rows.shape[1],
    )
