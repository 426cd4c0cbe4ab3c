"""A series too short to measure the seeing: a cycle or two. This is the observers' double ratio.

With t the half-sum, d the half-difference, A the modulation and gains of 1 ± g, light that only
dims and brightens gives

    d = (t − g d) A p + g t        p = (Q, U, V) / I

That is fitted by least squares. Seeing also changes p, by an unknown share of what it does to t.
So each frame has the variance σ² + τ var(t), and the errors are averaged over τ by its likelihood.
Where the fit leaves no residual, they are those of τ's prior.
"""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Floats, Ints, outer
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT, gain_differs
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.regression import Regression, gram_of, regress
from subnyquist.demodulators.variables import with_errors

SHARES = np.geomspace(1e-7, 1, 29)
"""τ is averaged over these values, which are equally likely beforehand.

They reach from a star, whose polarization the air leaves alone, to a place where the polarized
light changes as much as the intensity.
"""

ROUNDS = 3
"""The fit is repeated this often, since its columns (t − g d) A depend on g.

They do so only through g A p, so each round makes the error smaller by a factor of about p.
"""


def fit_light(channels: Channels, batch: Batch) -> tuple[Floats, Regression]:
    """The light t − g d (pixel, exposure), which holds no polarization, and the fit of p and g."""
    light = batch.total
    for _ in range(ROUNDS):
        fit = regress(gram_of(batch.with_halves(channels.design.T * light[:, None]), batch.weights))
        light = batch.total - fit.coefficients[:, -1:] * batch.difference
    return light, fit


def solve(channels: Channels, batch: Batch) -> Arrays:
    """Fit p and g, and then scale p by the mean intensity."""
    light, fit = fit_light(channels, batch)
    gain = fit.coefficients[:, -1]
    freedom = batch.frame_count - fit.kept.sum(axis=1)
    mean_square = fit.chi2 / np.maximum(freedom, 1)
    noise, variance = _frame_variance(batch, fit.chi2, freedom)
    variance = np.maximum(variance, mean_square)
    errors = fit.covariance * variance[:, None, None]

    # The sum's mean is 1. It holds the polarization that unequal gains or beams let into it.
    degrees = fit.coefficients[:, :-1]
    leak = batch.mean(degrees @ channels.sum_mean[:, 1:].T)
    intensity = batch.mean(light) / (1 - gain**2) / (1 + leak)
    direction = np.insert(degrees, 0, 1, axis=1)
    intensity_variance = (noise if batch.noise_known else variance) / batch.frame_count
    covariance = outer(direction) * intensity_variance[:, None, None]
    covariance[:, 1:, 1:] += errors[:, :-1, :-1]
    covariance[:, 0, 0] += 3 * errors[:, -1, -1] ** 2  # the mean square of g², which I holds

    flag = Flag.GAIN_FITTED * gain_differs(fit.coefficients, errors, freedom, noise_known=True)
    gain_was_lost = ~fit.kept[:, -1] & channels.shows_gain(np.ones_like(batch.valid[:1]))
    flag |= Flag.POOR_FIT * (gain_was_lost | ~fit.kept[:, :-1].all(axis=1))
    return with_errors(intensity[:, None] * direction, covariance, gain) | {
        "beta": np.nan * direction,
        "seeing": np.full((len(batch), channels.timing.steps), np.nan),
        "chi2_reduced": np.where(freedom > 0, mean_square / variance, 1),
        "flag": flag,
    }


def _frame_variance(batch: Batch, chi2: Floats, freedom: Ints) -> tuple[Floats, Floats]:
    """Two variances (pixel,): the stated noise σ², and a half-difference's whole σ² + τ var(t).

    The second is the mean over τ, weighted by the likelihood of the fit's `chi2` with its
    `freedom`.
    """
    scatter = np.var(batch.total, axis=1, ddof=1, where=batch.valid) + EXACT
    noise = 1 / batch.mean(1 / batch.variance)
    if batch.noise_known:
        tried = noise[:, None] + np.outer(np.maximum(scatter - noise, 0), SHARES)
        log_prior = 0 * SHARES
    else:  # the sum's scatter roughly bounds the noise too, and the prior is flat in σ
        tried = np.outer(3 * scatter, SHARES)
        log_prior = np.log(SHARES) / 2
    log_odds = log_prior - (freedom[:, None] * np.log(tried) + chi2[:, None] / tried) / 2
    return noise, np.vecdot(special.softmax(log_odds, axis=1), tried)
