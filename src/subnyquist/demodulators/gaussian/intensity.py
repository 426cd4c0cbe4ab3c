"""Step 1: the half-sum gives I, and the fluctuation u = c_I N along the intensity gradient.

    half-sum = I + G u + noise

G averages over each exposure. The *modes* Φ are the eigenvectors of G K Gᵀ, and λ their
eigenvalues. The amplitudes a = Φᵀ half-sum are then independent, each with the variance c_I² λ +
σ².
"""

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import gaps
from subnyquist.demodulators.gaussian.prior import Prior
from subnyquist.demodulators.gaussian.spectra import fit_rho

DETECTION = 10.0
"""Seeing counts as found if it lowers −2 log-likelihood by more than this.

Noise alone does so about once in 1,000 times.
"""
NOISY_FRAME = 9.0
"""A frame with this many times the usual variance is partly filled in from its neighbours."""
FILLING_ROUNDS = 3
"""The gaps are filled for a given c_I, which is fitted to the filled series. So both repeat."""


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
                for gap in gaps.fill(
                    self.filled[frames], sound[frames], segment.modes.shapes, weights, trust[frames]
                ):
                    self.gap_variance[gap.series] += gap.covariance.sum(axis=(1, 2))
        self.gap_variance /= total.shape[1] ** 2

    def fit_power(self, prior: Prior) -> Floats:
        """c_I² (pixel, 1) by marginal likelihood, or 0 where noise alone explains the half-sum."""
        observed = prior.amplitudes(self.filled) ** 2 / (self.completeness * self.noise)
        rho = fit_rho(observed, np.ones_like(prior.power), prior.power[None])
        expected = rho * prior.power + 1
        evidence = np.sum(observed * (1 - 1 / expected) - np.log(expected), axis=1, keepdims=True)
        return np.where(self.completeness * evidence > DETECTION, rho * self.noise, 0)


class Intensity:
    """What a half-sum tells, once u is Wiener-interpolated to every step. Pixels come first.

        û = K Gᵀ Φ w,    w = c_I² a / (c_I² λ + σ²)

    Attributes:
        mean: I.
        noise_variance: the part of its variance that the camera's noise gives.
        seeing_variance: the part that comes from seeing which no frame saw.
        power: c_I² (pixel, 1), or 0 where the sum shows no seeing.
        amplitudes: a (pixel, mode).
        mode_variance: c_I² λ + σ² (pixel, mode).
        uncertainty: (pixel, 1), the posterior variance of u averaged over an exposure.
        at_steps: û (pixel, step).
    """

    def __init__(self, prior: Prior, half_sum: HalfSum) -> None:
        power = self.power = half_sum.fit_power(prior)
        noise = half_sum.noise
        self.noise_variance = noise[:, 0] / prior.channels.timing.exposures
        self.amplitudes = prior.amplitudes(half_sum.filled)
        self.mode_variance = power * prior.power + noise
        self.uncertainty = (
            power * noise * np.mean(prior.power / self.mode_variance, 1, keepdims=True)
        )

        self.mean = np.zeros(len(power))
        self.seeing_variance = half_sum.gap_variance
        pieces = []
        for segment in prior.segments:
            modes = segment.modes
            series = half_sum.filled[:, segment.where]
            wiener_gain = power / (power * modes.power + noise)
            wiener = wiener_gain * (series @ modes.shapes)
            # With dead time, the mean over all steps is not quite that of the frames.
            level = series.mean(axis=1) - wiener @ modes.with_mean
            unseen = np.maximum(modes.mean_power - wiener_gain @ modes.with_mean**2, 0)
            self.mean += segment.share * level
            self.seeing_variance += segment.share**2 * power[:, 0] * unseen
            pieces.append(level[:, None] + wiener @ modes.with_steps)
        self.at_steps = (np.hstack(pieces) - self.mean[:, None]) * (power > 0)
