"""Plain least squares, which ignores the seeing: the baseline."""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT, FALSE_ALARM, gain_differs
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.regression import gram_for
from subnyquist.demodulators.variables import WITH_ERRORS, with_errors


class Linear(Method):
    name = "linear"
    batch_steps = 384_000
    outputs = (*WITH_ERRORS, "flag")

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        """Unweighted least squares on both beams' counts, with gains of 1 ± g if they can be told.

        The errors assume independent frames: the stated noise, or the scatter of the
        half-difference where that is larger. χ² is that of the half-difference alone, because the
        sum is expected to vary with the seeing.
        """
        # The columns are I, Q, U, V and g × I.
        of_sum = np.insert(channels.sum_mean, channels.components, 0, axis=1)
        of_difference = np.insert(channels.with_constant, 0, 0, axis=1)
        design = np.vstack([of_sum + of_difference, of_sum - of_difference])
        beams = np.hstack([batch.total + batch.difference, batch.total - batch.difference])
        # The batch has each beam divided by its response to I. These weights undo that.
        weights = np.tile(batch.valid, 2) * channels.gain.T.ravel() ** 2
        has_gain = channels.shows_gain(batch.valid)
        fitted, inverse = _fit(design, beams, weights, has_gain)

        residual = batch.valid * (batch.difference - fitted @ of_difference.T)
        freedom = batch.frame_count - (channels.components - 1) - has_gain
        chi2 = np.vecdot(residual, residual / batch.variance)
        # With no residual and no stated noise, only the half-sum's scatter bounds the errors.
        unjudged = 1 if batch.noise_known else batch.mean(batch.fluctuation**2 / batch.variance)
        chi2_reduced = np.where(freedom > 0, chi2 / np.maximum(freedom, 1), unjudged)
        scale = np.maximum(chi2_reduced, batch.noise_known)
        # A beam has twice the variance of a half-sum. The weights W are not the inverse of that
        # variance Σ, so the covariance is (Aᵀ W A)⁻¹ Aᵀ W Σ W A (Aᵀ W A)⁻¹.
        beam_variance = 2 * np.tile(batch.variance, 2) * scale[:, None]
        covariance = inverse @ gram_for(design, weights**2 * beam_variance) @ inverse

        differs = gain_differs(fitted, covariance, freedom, batch.noise_known)
        is_poor = batch.noise_known & (special.chdtrc(np.maximum(freedom, 1), chi2) < FALSE_ALARM)
        result = with_errors(fitted[:, :-1], covariance[:, :-1, :-1], fitted[:, -1] / fitted[:, 0])
        result["chi2_reduced"] = np.where(batch.noise_known, chi2_reduced, 1)
        result["flag"] = Flag.GAIN_FITTED * differs | Flag.POOR_FIT * is_poor
        if self.reject_outliers:
            result["deviation"] = _deviation(channels.with_constant, batch, has_gain, freedom)
        return result


METHOD = Linear


def _fit(design: Floats, data: Floats, weights: Floats, has_gain: Bools) -> tuple[Floats, Floats]:
    """The coefficients (pixel, column) and (Aᵀ W A)⁻¹, for the `design` A and the `weights` W.

    Where the gain cannot be measured, a huge entry on the diagonal holds the last coefficient at 0.
    """
    gram = gram_for(design, weights)
    gram[~has_gain, -1, -1] = 1e100
    inverse = np.linalg.inv(gram)
    return np.vecdot(inverse, (weights * data @ design)[:, None]), inverse


def _deviation(design: Floats, batch: Batch, has_gain: Bools, freedom: Floats) -> Floats:
    """Each frame's t² (pixel, frame), from a fit of the half-difference, where seeing is weak."""
    fitted, covariance = _fit(design, batch.difference, batch.weights, has_gain)
    residual = batch.difference - fitted @ design.T
    pull = batch.weights * residual
    fall = outliers.falls(pull, batch.weights, design.T * batch.weights[:, None], covariance)
    return outliers.deviation(fall, np.sum(pull * residual + EXACT, axis=1), freedom)
