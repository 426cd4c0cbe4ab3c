"""Step 1: the half-sum gives I, and the fluctuation u = c_I N along the intensity gradient.

    half-sum = I + G u + noise

In the modes Φ of the prior, the amplitudes a = Φᵀ half-sum are independent, each with the
variance c_I² λ + σ².
"""

from dataclasses import dataclass

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.gaussian.prior import Modes, Prior
from subnyquist.demodulators.gaussian.spectra import fit_rho

DETECTION = 10.0
"""Twice the gain in log-likelihood that counts as seeing; noise alone gives it once in 1,000."""

NOISY_FRAME = 9.0
"""A frame with this many times the usual variance is partly filled in from its neighbours."""

FILLING_ROUNDS = 3


@dataclass(frozen=True)
class Intensity:
    """Arrays have pixels first."""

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
    offsets: Floats
    """(pixel, segment): the mean of u in each segment."""
    wiener_by_segment: list[Floats]
    """w (pixel, mode): within a segment the estimate of u is `w @ modes.with_steps`."""


@dataclass(frozen=True)
class HalfSum:
    """The half-sum about its level, with the noise that most of its frames have."""

    level: Floats
    """(pixel,)"""
    fluctuation: Floats
    """(pixel, exposure); 0 in frames that are not valid."""
    variance: Floats
    valid: Bools
    doubtful: Bools
    """Frames that are not valid, or far noisier than the rest."""
    noise: Floats
    """σ² (pixel, 1), of the frames that are not doubtful."""
    completeness: Floats
    """(pixel, 1): the share of the frames that are not doubtful."""

    @classmethod
    def of(cls, total: Floats, variance: Floats, valid: Bools) -> "HalfSum":
        doubtful = ~valid
        if np.any(variance != variance[:, :1]):
            ranked = np.sort(np.where(valid, variance, np.inf), axis=1)
            median = np.take_along_axis(ranked, valid.sum(axis=1, keepdims=True) // 2, axis=1)
            doubtful |= variance > NOISY_FRAME * median
        level = np.mean(total, axis=1, where=~doubtful)
        return cls(
            level=level,
            fluctuation=np.where(valid, total - level[:, None], 0),
            variance=variance,
            valid=valid,
            doubtful=doubtful,
            noise=np.mean(variance, axis=1, where=~doubtful, keepdims=True),
            completeness=np.mean(~doubtful, axis=1, keepdims=True),
        )


def fit_intensity(prior: Prior, half_sum: HalfSum) -> Intensity:
    """Fit c_I² by marginal likelihood, and Wiener-interpolate u to every step.

    û = K Gᵀ Φ w,    w = c_I² a / (c_I² λ + σ²)
    """
    filled, gap_variance = fill_gaps(prior, half_sum)
    amplitudes = prior.amplitudes(filled)
    power = _fit_power(prior, half_sum, amplitudes)
    mode_variance = power * prior.power + half_sum.noise
    wiener_gain = power / mode_variance
    wiener_by_segment = prior.by_segment(wiener_gain * amplitudes)

    segment_means = _segment_means(prior, filled, wiener_by_segment)
    mean = segment_means @ [segment.share for segment in prior.segments]
    return Intensity(
        mean=half_sum.level + mean,
        noise_variance=half_sum.noise[:, 0] / filled.shape[1],
        seeing_variance=gap_variance + _dead_time_variance(prior, power[:, 0], wiener_gain),
        power=power[:, 0],
        uncertainty=np.mean(wiener_gain * prior.power * half_sum.noise, axis=1),
        amplitudes=amplitudes,
        mode_variance=mode_variance,
        offsets=np.where(power > 0, segment_means - mean[:, None], 0),
        wiener_by_segment=wiener_by_segment,
    )


def _fit_power(prior: Prior, half_sum: HalfSum, amplitudes: Floats) -> Floats:
    """c_I² (pixel, 1), or 0 where noise alone explains the amplitudes."""
    observed = amplitudes**2 / (half_sum.completeness * half_sum.noise)
    rho = fit_rho(observed, np.ones_like(prior.power), prior.power[None])
    expected = rho * prior.power + 1
    evidence = np.sum(observed * (1 - 1 / expected) - np.log(expected), axis=1, keepdims=True)
    return np.where(half_sum.completeness * evidence > DETECTION, rho * half_sum.noise, 0)


def _segment_means(prior: Prior, filled: Floats, wiener_by_segment: list[Floats]) -> Floats:
    """(pixel, segment): the mean over all steps, which is the frames' mean less that of G û."""
    return np.column_stack(
        [
            filled[:, segment.where].mean(axis=1) - wiener @ segment.modes.with_mean
            for segment, wiener in zip(prior.segments, wiener_by_segment, strict=True)
        ]
    )


def _dead_time_variance(prior: Prior, power: Floats, wiener_gain: Floats) -> Floats:
    """The posterior variance of the mean of G u, which is not 0 if the camera is ever blind."""
    variance = np.zeros(len(power))
    for segment, gain in zip(prior.segments, prior.by_segment(wiener_gain), strict=True):
        unexplained = segment.modes.mean_power - gain @ segment.modes.with_mean**2
        variance += segment.share**2 * np.maximum(power * unexplained, 0)
    return variance


def fill_gaps(prior: Prior, half_sum: HalfSum) -> tuple[Floats, Floats]:
    """The fluctuation with its doubtful frames inferred, and the variance this adds to its mean.

    Filling needs c_I², and c_I² needs the filled series, so the two alternate.
    """
    filled = np.where(half_sum.doubtful, 0, half_sum.fluctuation)
    sum_variance = np.zeros((len(prior.segments), len(filled)))
    for _ in range(FILLING_ROUNDS if half_sum.doubtful.any() else 0):
        power = _fit_power(prior, half_sum, prior.amplitudes(filled))
        for i, segment in enumerate(prior.segments):
            where = segment.where
            # A missing frame is free enough that a whole missing segment keeps its prior variance.
            extra_variance = np.where(
                half_sum.valid[:, where],
                half_sum.variance[:, where] - half_sum.noise,
                segment.exposures * (power + half_sum.noise),
            )
            filled[:, where], sum_variance[i] = _condition(
                segment.modes,
                half_sum.fluctuation[:, where],
                half_sum.doubtful[:, where],
                extra_variance,
                mode_precision=1 / (power * segment.modes.power + half_sum.noise),
            )
    return filled, sum_variance.sum(axis=0) / filled.shape[1] ** 2


def _condition(
    modes: Modes, series: Floats, doubtful: Bools, extra_variance: Floats, mode_precision: Floats
) -> tuple[Floats, Floats]:
    """Condition the `doubtful` frames d of one segment on the others.

    With the precision H = Φ diag(`mode_precision`) Φᵀ, they change by

        δ = −(H_dd + diag(1 / `extra_variance`))⁻¹ (H series)_d

    Returns the series, and the posterior variance of its sum.
    """
    count = doubtful.sum(axis=1).max()
    if count == 0:
        return series, np.zeros(len(series))
    # Each pixel's doubtful frames come first; the rest pad the batch, and are masked.
    order = np.argsort(~doubtful, axis=1, kind="stable")[:, :count]
    real = np.take_along_axis(doubtful, order, axis=1)
    shapes = modes.shapes[order] * real[..., None]
    weighted = shapes * mode_precision[:, None]
    frame_precision = 1 / np.where(real, np.take_along_axis(extra_variance, order, axis=1), 1)
    system = weighted @ np.swapaxes(shapes, 1, 2) + frame_precision[..., None] * np.eye(count)
    pull = np.einsum("pmi,pi->pm", weighted, series @ modes.shapes)
    solution = np.linalg.solve(system, np.stack([-pull, real], axis=-1))
    change = np.zeros_like(series)
    np.put_along_axis(change, order, solution[..., 0], axis=1)
    return series + change, np.sum(solution[..., 1] * real, axis=1)
