"""Plain least squares, which ignores the seeing: the baseline."""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT, FALSE_ALARM, gain_differs
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method


class Linear(Method):
    name = "linear"
    batch_steps = 384_000

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("stokes", "stokes_error", "stokes_covariance", "chi2_reduced", "gain_ratio", "flag")

    def least_exposures(self, components: int) -> int:
        return components

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        return solve(channels, batch)


METHOD = Linear


def design_of(channels: Channels) -> Floats:
    """(beam, exposure, column): each beam's response to I, Q, U and V, and last to g × I."""
    signs = np.array([1, -1])[:, None, None]
    of_gain = np.broadcast_to(signs, (2, channels.timing.exposures, 1))
    return np.dstack([channels.sum_mean + signs * channels.difference_mean, of_gain])


def solve(channels: Channels, batch: Batch) -> Arrays:
    """Unweighted least squares on both beams' counts, with gains of 1 ± g where they can be told.

    The errors assume independent frames: the stated noise, or the scatter of the
    half-difference where that is larger. χ² is that of the half-difference alone, because the
    sum is expected to vary with the seeing.
    """
    first, second = design = design_of(channels)
    design = design.reshape(-1, design.shape[-1])
    of_difference = (first - second) / 2
    beams = np.hstack([batch.total + batch.difference, batch.total - batch.difference])
    weights = np.tile(batch.valid, 2) * channels.gain.T.ravel() ** 2
    has_gain = channels.shows_gain(batch.valid)
    inverse = _inverse(design, weights, has_gain)
    fitted = (inverse @ ((weights * beams) @ design)[..., None])[..., 0]

    residual = batch.valid * (batch.difference - fitted @ of_difference.T)
    freedom = batch.valid.sum(axis=1) - (channels.components - 1) - has_gain
    chi2 = np.sum(residual**2 / batch.variance, axis=1)
    # With no residual and no stated noise, only the half-sum's scatter is left to bound the errors.
    unjudged = 1 if batch.noise_known else batch.mean(batch.fluctuation**2 / batch.variance)
    chi2_reduced = np.where(freedom > 0, chi2 / np.maximum(freedom, 1), unjudged)
    scale = np.maximum(chi2_reduced, batch.noise_known)
    beam_variance = 2 * np.tile(batch.variance, 2) * scale[:, None]
    covariance = inverse @ _gram(design, weights**2 * beam_variance) @ inverse
    errors = np.sqrt(np.einsum("pkk->pk", covariance))

    gain = fitted[:, -1] / fitted[:, 0]
    flag = Flag.GAIN_FITTED * gain_differs(
        fitted[:, -1], errors[:, -1] ** 2 + EXACT, freedom, batch.noise_known
    )
    if batch.noise_known:
        flag |= Flag.POOR_FIT * (special.chdtrc(np.maximum(freedom, 1), chi2) < FALSE_ALARM)
    return {
        "stokes": fitted[:, :-1],
        "stokes_error": errors[:, :-1],
        "stokes_covariance": covariance[:, :-1, :-1],
        "chi2_reduced": chi2_reduced if batch.noise_known else np.ones(len(batch)),
        "gain_ratio": (1 + gain) / (1 - gain),
        "flag": flag,
        "deviation": _deviation(of_difference[:, 1:], batch, has_gain, freedom),
    }


def _gram(design: Floats, weights: Floats) -> Floats:
    """Aᵀ diag(w) A for each pixel's `weights`, in one product."""
    return np.tensordot(weights, design[:, :, None] * design[:, None], 1)


def _inverse(design: Floats, weights: Floats, has_gain: Bools) -> Floats:
    """The inverse of the `_gram`. A pixel that has no gain has its last coefficient held at 0."""
    gram = _gram(design, weights)
    gram[~has_gain, -1, -1] = 1e100
    return np.linalg.inv(gram)


def _deviation(design: Floats, batch: Batch, has_gain: Bools, freedom: Floats) -> Floats:
    """Of each frame from the fit of the half-difference, where the seeing hardly shows."""
    covariance = _inverse(design, batch.weights, has_gain)
    fitted = covariance @ ((batch.weights * batch.difference) @ design)[..., None]
    residual = batch.difference - fitted[..., 0] @ design.T
    pull = batch.weights * residual
    fall = outliers.falls(pull, batch.weights, design.T * batch.weights[:, None], covariance)
    return outliers.deviation(fall, np.sum(pull * residual + EXACT, axis=1), freedom)
