"""The image motion that a fit implies: as a time series, and as a signal in the half-sum."""

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.gaussian.intensity import Intensity
from subnyquist.demodulators.gaussian.polarization import Polarization
from subnyquist.demodulators.gaussian.prior import Prior, Segment, outer, quadratic


def _second_axis(
    prior: Prior, segment: Segment, polarization: Polarization
) -> tuple[Floats, Floats]:
    """The polarized light that moves independently of u, Σ_l Γ_kl K W_lᵀ α, within one segment.

    Returns its Wiener weights (pixel, component, mode) and its mean (pixel, component).
    """
    alpha, gamma = polarization.alpha[:, segment.where], polarization.fit.gamma
    wiener = gamma @ np.tensordot(alpha, segment.response[:, 1:].T, 1) / segment.modes.power
    demodulated = alpha @ prior.channels.design[segment.where]
    return wiener, segment.mean_variance * (gamma @ demodulated[..., None])[..., 0]


def leading_motion(
    prior: Prior, intensity: Intensity, polarization: Polarization, gradient: Floats
) -> tuple[Floats, Floats]:
    """A zero-mean series (pixel, step), and the change of each Stokes parameter per unit of it.

    It is the motion û along the intensity's `gradient`, (1, b). Where the half-sum shows none,
    it is the motion along Γ's leading eigenvector; where neither shows any, it is zero.
    """
    flat = np.flatnonzero(intensity.power == 0)
    axis = _leading_eigenvector(polarization.fit.gamma[flat])
    direction = gradient.copy()
    direction[flat, 0], direction[flat, 1:] = 0, axis
    pieces = []
    for i, segment in enumerate(prior.segments):
        wiener = intensity.wiener_by_segment[i].copy()
        offset = intensity.offsets[:, i].copy()
        if len(flat):
            second_wiener, second_mean = _second_axis(prior, segment, polarization[flat])
            wiener[flat] = (axis[:, None] @ second_wiener)[:, 0]
            offset[flat] = np.sum(axis * second_mean, axis=1)
        pieces.append(wiener @ segment.modes.with_steps + offset[:, None])
    series = np.concatenate(pieces, axis=1)
    series -= series.mean(axis=1, keepdims=True)
    return series, direction


def _leading_eigenvector(gamma: Floats) -> Floats:
    """With its largest element positive."""
    axis = np.linalg.eigh(np.nan_to_num(gamma))[1][..., -1]
    return axis * np.sign(np.take_along_axis(axis, np.abs(axis).argmax(axis=1)[:, None], axis=1))


def leak_into_sum(
    prior: Prior, batch: Batch, intensity: Intensity, polarization: Polarization
) -> tuple[Floats, Floats]:
    """The polarized signal in the half-sum, and the variance of what this misses.

        leak = g × the true half-difference + Σ_k (the half-sum's row for k) × S_k(t)

    Both are (pixel, exposure), and zero for complementary beams of equal gain.
    """
    fit, channels = polarization.fit, prior.channels
    gain = fit.coefficients[:, -1:]
    leak = gain * (batch.difference - gain * batch.total) / (1 - gain**2)
    if not channels.leaks:
        return leak, np.zeros_like(leak)

    polarized, b = np.split(fit.coefficients[:, :-1] / (1 - gain**2), 2, axis=1)
    rows = channels.sum_mean[:, 1:]
    for i, segment in enumerate(prior.segments):
        second_wiener, second_mean = _second_axis(prior, segment, polarization)
        wiener = second_wiener + b[..., None] * intensity.wiener_by_segment[i][:, None]
        mean = polarized + b * intensity.offsets[:, i, None] + second_mean
        light = wiener @ (segment.modes.shapes * segment.modes.power).T + mean[..., None]
        leak[:, segment.where] += np.sum(light * rows[segment.where].T, axis=1)
    light_covariance = intensity.power[:, None, None] * outer(b) + fit.gamma
    variance = quadratic(prior.leakage[:, 1:, 1:], light_covariance)
    # The second axis is followed only at low frequencies; the typical mode is missed.
    return leak, variance + np.median(prior.power) * quadratic(outer(rows), fit.gamma)
