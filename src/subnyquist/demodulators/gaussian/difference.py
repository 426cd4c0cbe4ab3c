"""Step 2: the half-difference as a linear model, fitted with a variance for each exposure.

    half-difference = A S + Z b + g × half-sum + error

A is the modulation averaged over each exposure, S = (Q, U, V), Z_k = W_k û, b = (c_Q, c_U, c_V) /
c_I, and g is half the mismatch of the beams' gains. A cloud dims all light alike, which is b = S in
units of I. So the coefficients are S, b − S and g.

The error is the camera's noise, plus the part of u that the half-sum does not resolve.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats, Ints, outer
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.faults import EXACT, SUSPICION
from subnyquist.demodulators.gaussian.intensity import Intensity
from subnyquist.demodulators.gaussian.prior import Prior, quadratic
from subnyquist.demodulators.regression import gram_of, regress
from subnyquist.physics.covariance import average

LEFT_OUT = 1e8
"""A frame that is not valid is given this variance, so that it has no weight in the fit."""
FAST_CAUTION = 4.0
"""The prior on f weighs as much as this many frames that say f = 1."""
GAIN_SPREADS = np.geomspace(1e-5, 1, 6)
"""The rms that g may have, each as likely beforehand: from a perfect flat field to raw beams.

With a cycle, a drift along the second axis looks like a gain, so a wholly free g would cost up to a
third in error. Averaging over these leaves a g that the counts show as it is.
"""
ROUNDING_CHI2 = 1e-3
"""Residuals with a χ² below this are rounding error, whose pattern means nothing."""


@dataclass
class Model:
    """The half-differences of some pixels, and their fit so far.

    Attributes:
        columns: X (pixel, column, exposure): A + Z, then Z, then the half-sum. That last column is
            0 if the gain cannot be fitted.
        data: (pixel, exposure), the half-difference.
        noise: σ² (pixel, exposure); only how it varies from frame to frame, if it is unknown.
        power: c_I² (pixel, 1), the variance of u.
        uncertainty: (pixel, 1), the posterior variance of u averaged over an exposure.
        coefficients: (pixel, column): S, then b − S, then g.
        factors: (pixel, 2): s, the factor on the `noise`, and f, that on the unresolved variance.
        gamma: Γ (pixel, k, l), the covariance of polarized light that moves independently of u.
    """

    columns: Floats
    data: Floats
    valid: Bools
    noise: Floats
    power: Floats
    uncertainty: Floats
    coefficients: Floats
    factors: Floats
    gamma: Floats

    def __getitem__(self, pixels: np.ndarray) -> Self:
        return type(self)(*(values[pixels] for values in vars(self).values()))

    def __setitem__(self, pixels: np.ndarray, other: Self) -> None:
        for name, values in vars(self).items():
            values[pixels] = getattr(other, name)

    @property
    def freedom(self) -> Ints:
        """(pixel,): the degrees of freedom of the residuals, and at least 1."""
        return np.maximum(self.valid.sum(axis=1) - self.columns.any(axis=2).sum(axis=1), 1)

    @property
    def has_seeing(self) -> Bools:
        """(pixel,): whether the half-sum shows any seeing."""
        return self.power[:, 0] > 0

    @property
    def gradient(self) -> Floats:
        """(1, b): the change of I, Q, U and V per unit of u."""
        stokes, beyond_cloud = np.split(self.coefficients[:, :-1], 2, axis=1)
        return np.insert(stokes + beyond_cloud, 0, 1, axis=1)

    def residual(self) -> Floats:
        return self.valid * (self.data - (self.coefficients[:, None] @ self.columns)[:, 0])

    def with_residual(self) -> Floats:
        """The columns, and last the residual. Fitting that, and not the data, keeps precision."""
        return np.hstack([self.columns, self.residual()[:, None]])

    def variance(self, prior: Prior) -> tuple[Floats, Floats]:
        """s σ² + f v + v₀ (pixel, exposure), and its first two terms (pixel, term, exposure).

        v = c_I² bᵀ unresolved b comes from the part of u that is too fast for the half-sum, and
        v₀ = uncertainty × (A b)² from the noise in û.
        """
        gradient = self.gradient
        unresolved = self.power * quadratic(prior.unresolved, outer(gradient))
        terms = (
            self.factors[..., None]
            * np.stack([self.noise, unresolved], axis=1)
            * self.valid[:, None]
        )
        from_sum = self.uncertainty * (gradient @ prior.channels.difference_mean.T) ** 2
        return np.where(self.valid, terms.sum(axis=1) + from_sum + EXACT, LEFT_OUT), terms


def fit_one_axis(prior: Prior, batch: Batch, intensity: Intensity, is_guessed: bool) -> Model:
    """Least squares with the weights 1 / (s σ² + f v + v₀), repeated because v depends on b.

    `Model.variance` defines these terms. s is fitted if the noise is unknown. Otherwise f is, if
    the spectrum above the camera's Nyquist frequency `is_guessed`. A factor is updated by the ratio
    of the residuals' observed power to the expected one.
    """
    model = _unfitted(prior, batch, intensity)
    weights = batch.valid / batch.variance
    for turn in range(4 if batch.noise_known else 5):
        model.coefficients += regress(gram_of(model.with_residual(), weights)).coefficients
        scale, fast = model.factors.T  # views
        if not batch.noise_known:
            if turn == 0:
                scale[:] = batch.mean(model.residual() ** 2 / model.noise) + EXACT
            for _ in range(3):
                # The 1 is a flat prior on σ. It keeps a noise that hides under the seeing near its
                # upper limit, not at zero, and widens the errors as Student's t would.
                observed, expected = _power_in(0, prior, model)
                scale *= (observed + 1) / expected
        elif is_guessed and turn > 0:
            # f is drawn towards 1. It may only fall: a rise is for step 3 to judge.
            observed, expected = _power_in(1, prior, model)
            fast[:] = np.minimum((fast * observed + FAST_CAUTION) / (expected + FAST_CAUTION), 1)
        weights = 1 / model.variance(prior)[0]
    return model


def _unfitted(prior: Prior, batch: Batch, intensity: Intensity) -> Model:
    """The model with its columns laid out, no coefficients yet, s = f = 1 and Γ = 0."""
    channels = prior.channels
    modulated = average(channels.difference_rows, intensity.at_steps.T).transpose(2, 0, 1)  # W_k û
    moving = modulated[:, 1:]
    of_gain = channels.shows_gain(batch.valid)[:, None] * batch.total
    columns = np.hstack([channels.design.T + moving, moving, of_gain[:, None]])
    pixels, size, _ = moving.shape
    return Model(
        columns=columns * batch.valid[:, None],
        # An I column that varies within an exposure lets u itself into the difference.
        data=batch.difference - modulated[:, 0],
        valid=batch.valid,
        noise=batch.variance,
        power=intensity.power,
        uncertainty=intensity.uncertainty,
        coefficients=np.zeros(columns.shape[:2]),
        factors=np.ones((pixels, 2)),
        gamma=np.zeros((pixels, size, size)),
    )


def _power_in(term: int, prior: Prior, model: Model) -> tuple[Floats, Floats]:
    """The residuals' power (pixel,) in a `term` of the variance: as observed, and as expected.

    The restricted likelihood is greatest where the two are equal.
    """
    variance, terms = model.variance(prior)
    share = terms[:, term] / variance
    observed = np.vecdot(share, model.residual() ** 2 / variance)
    return observed, model.freedom / model.valid.sum(axis=1) * share.sum(axis=1)


def needs_second_axis(prior: Prior, model: Model, noise_known: bool) -> Bools:
    """(pixel,): whether the residuals are smoother than noise is, or larger than the stated noise.

    Both are χ² tests at the level `SUSPICION`. The first takes only the residuals' power in the
    `smooth` patterns, which image motion excites most.
    """
    whitened = model.residual() / np.sqrt(model.variance(prior)[0])
    chi2 = np.vecdot(whitened, whitened)
    level = model.valid.mean(axis=1) * (1 if noise_known else chi2 / model.freedom + EXACT)
    smooth = np.hstack([whitened[:, each.where] @ each.smooth for each in prior.segments])
    chance = special.chdtrc(smooth.shape[1], np.vecdot(smooth, smooth) / level)
    if noise_known:
        chance = np.minimum(chance, special.chdtrc(model.freedom, chi2))
    return (chance < SUSPICION) & (chi2 > ROUNDING_CHI2)
