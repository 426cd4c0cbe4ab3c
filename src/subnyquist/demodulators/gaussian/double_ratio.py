"""A series too short to measure the seeing: a cycle or two. This is the observers' double ratio.

With t the half-sum, d the half-difference, A the modulation and gains of 1 ± g, light that only
dims and brightens gives

    d = (t − g d) A p + g t        p = (Q, U, V) / I

That is fitted by least squares. Seeing also changes p, by an unknown share of what it does to t.
So each frame has the variance σ² + τ var(t), and the errors are averaged over τ by its likelihood.
Where the fit leaves no residual, they are those of τ's prior.
"""

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian.checks import gains_differ
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.regression import Regression, gram_of, regress

SHARES = np.geomspace(1e-7, 1, 29)
"""The values of τ, which are equally likely beforehand: from a star, whose polarization the air
leaves alone, to a place where the polarized light changes as much as the intensity."""

ROUNDS = 3
"""The regressors hold g, but only through g A p, so each round gains a factor of p."""


def solve(channels: Channels, batch: Batch) -> Arrays:
    pixels = len(batch)
    size = channels.components - 1
    gain: Floats = np.zeros((pixels, 1))
    for _ in range(ROUNDS):
        light = batch.total - gain * batch.difference
        columns = [
            channels.design.T * light[:, None],
            batch.total[:, None],
            batch.difference[:, None],
        ]
        fit = regress(gram_of(np.concatenate(columns, axis=1), batch.weights))
        gain = fit.coefficients[:, -1:]

    frames = batch.valid.sum(axis=1)
    freedom = frames - fit.kept.sum(axis=1)
    noise, variance = _frame_variance(batch, fit, freedom)
    fit = fit._replace(covariance=fit.covariance * variance[:, None, None])

    # The sum's mean is 1. It holds the polarization that unequal gains or beams let into it.
    degrees = fit.coefficients[:, :size]
    leak = batch.mean(degrees @ channels.sum_mean[:, 1:].T)
    intensity = batch.mean(light) / (1 - gain[:, 0] ** 2) / (1 + leak)
    direction = np.column_stack([np.ones(pixels), degrees])
    covariance = (noise / frames)[:, None, None] * direction[:, :, None] * direction[:, None]
    covariance[:, 1:, 1:] += fit.covariance[:, :size, :size]
    flag = Flag.GAIN_FITTED * gains_differ(fit, freedom, noise_known=True)
    gain_was_lost = ~fit.kept[:, -1] & channels.shows_gain(np.ones_like(batch.valid[:1]))
    flag |= Flag.POOR_FIT * (gain_was_lost | ~fit.kept[:, :size].all(axis=1))
    return {
        "stokes": intensity[:, None] * direction,
        "stokes_error": np.sqrt(np.einsum("pkk->pk", covariance)),
        "stokes_covariance": covariance,
        "beta": np.full(direction.shape, np.nan),
        "seeing": np.full((pixels, channels.timing.steps), np.nan),
        "chi2_reduced": np.where(freedom > 0, fit.chi2 / np.maximum(freedom, 1) / variance, 1),
        "gain_ratio": (1 + gain[:, 0]) / (1 - gain[:, 0]),
        "flag": flag,
    }


def _frame_variance(batch: Batch, fit: Regression, freedom: np.ndarray) -> tuple[Floats, Floats]:
    """The variance (pixel,) of a half-sum's noise, and of all that a half-difference strays by."""
    frames = batch.valid.sum(axis=1)
    scatter = np.sum(batch.fluctuation**2, axis=1) / (frames - 1) + EXACT
    if batch.noise_known:
        noise = frames / np.sum(batch.valid / batch.variance, axis=1)
        tried = noise[:, None] + np.maximum(scatter - noise, 0)[:, None] * SHARES
        log_prior = np.zeros_like(SHARES)
    else:  # the sum's scatter roughly bounds the noise too, and the prior is flat in σ
        tried = 3 * scatter[:, None] * SHARES
        log_prior = np.log(SHARES) / 2
    log_odds = log_prior - (freedom[:, None] * np.log(tried) + fit.chi2[:, None] / tried) / 2
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    variance = np.average(tried, axis=1, weights=odds)
    variance = np.maximum(variance, fit.chi2 / np.maximum(freedom, 1))
    return noise if batch.noise_known else variance, variance
