"""Plain least squares, which ignores the seeing: the baseline."""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Floats
from subnyquist.demodulators import faults, outliers
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method


class Linear(Method):
    name = "linear"
    batch_steps = 384_000

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("stokes", "stokes_error", "stokes_covariance", "chi2_reduced", "flag")

    def least_exposures(self, components: int) -> int:
        return components

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        return solve(channels, batch)


METHOD = Linear


def solve(channels: Channels, batch: Batch) -> Arrays:
    """Unweighted least squares on both beams' counts.

    The errors assume independent frames: the stated noise, or the scatter of the
    half-difference where that is larger. χ² is that of the half-difference alone, because the
    sum is expected to vary with the seeing.
    """
    signs = np.array([1, -1])[:, None, None]
    design = (channels.sum_mean + signs * channels.difference_mean).reshape(-1, channels.components)
    beams = np.concatenate([batch.total + batch.difference, batch.total - batch.difference], axis=1)
    weights = np.tile(batch.valid, 2) * channels.gain.T.ravel() ** 2
    inverse = np.linalg.inv(_gram(design, weights))
    stokes = (inverse @ ((weights * beams) @ design)[..., None])[..., 0]

    residual = batch.difference - stokes @ channels.difference_mean.T
    freedom = batch.valid.sum(axis=1) - (channels.components - 1)
    squares = batch.valid * residual**2 / batch.variance
    chi2 = squares.sum(axis=1)
    flag, _ = faults.screen(batch, channels.design)
    if batch.noise_known:
        flag |= Flag.POOR_FIT * (special.chdtrc(freedom, chi2) < faults.FALSE_ALARM)
    scale = np.maximum(chi2 / freedom, 1 if batch.noise_known else 0)
    beam_variance = 2 * np.tile(batch.variance, 2) * scale[:, None]
    covariance = inverse @ _gram(design, weights**2 * beam_variance) @ inverse
    return {
        "stokes": stokes,
        "stokes_error": np.sqrt(np.einsum("pkk->pk", covariance)),
        "stokes_covariance": covariance,
        "chi2_reduced": chi2 / freedom if batch.noise_known else np.ones(len(batch)),
        "flag": flag,
        "deviation": _deviation(channels.design, batch),
    }


def _gram(design: Floats, weights: Floats) -> Floats:
    """Aᵀ diag(w) A for each pixel's `weights`, in one product."""
    products = design[:, :, None] * design[:, None]
    return np.tensordot(weights, products, 1)


def _deviation(design: Floats, batch: Batch) -> Floats:
    """Of each frame from the fit of the half-difference, where the seeing hardly shows."""
    covariance, weighted = (
        np.linalg.inv(_gram(design, batch.weights)),
        batch.weights * batch.difference,
    )
    residual = batch.difference - (covariance @ (weighted @ design)[..., None])[..., 0] @ design.T
    pull = batch.weights * residual
    fall = outliers.falls(pull, batch.weights, design.T * batch.weights[:, None], covariance)
    chi2 = np.sum(pull * residual + faults.EXACT, axis=1)
    return outliers.deviation(fall, chi2, batch.valid.sum(axis=1) - design.shape[1])
