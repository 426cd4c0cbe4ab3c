"""The level of every test for a fault, and the tests of the beams' gains."""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.regression import gram_of, regress

FALSE_ALARM = 1e-4
"""The chance that one test flags a sound pixel."""

EXACT = 1e-22
"""A mean squared residual, in units of the intensity, that is only rounding error."""


def gain_differs(gain: Floats, variance: Floats, freedom: Floats, noise_known: bool) -> Bools:
    """The t-test of a fitted g against 0."""
    threshold = special.stdtrit(1e9 if noise_known else freedom, FALSE_ALARM / 2)
    return gain**2 > threshold**2 * variance


def screen(batch: Batch, design: Floats) -> tuple[np.ndarray, Floats]:
    """`POOR_FIT` where the beams' gains differ, and the variance that is left in the difference.

    This is for the paper's method, which fits no gain.
    The difference is fitted with the modulation, and with the modulation times the sum. A part of
    the sum itself, which unequal gains leave, should add nothing to that (F-test).
    """
    size = design.shape[1]
    weights = batch.valid.astype(float)
    columns = np.empty((len(batch), 2 * size + 2, len(design)))
    columns[:, :size] = design.T
    columns[:, size:-2] = design.T * batch.fluctuation[:, None]
    columns[:, -2], columns[:, -1] = batch.total, batch.difference
    gram = gram_of(columns, weights)
    with_sum = regress(gram)
    gram[:, -2] = gram[:, :, -2] = 0
    fit = regress(gram)
    residual = batch.difference - (fit.coefficients[:, None] @ columns[:, :-1])[:, 0]
    freedom = weights.sum(axis=1) - fit.kept.sum(axis=1)
    variance = np.sum(residual**2 * weights, axis=1) / np.maximum(freedom, 1)

    testable = (freedom > 1) & (variance > EXACT) & (fit.chi2 > 1e-12 * gram[:, -1, -1])
    left = np.divide(with_sum.chi2, fit.chi2, out=np.ones(len(batch)), where=testable)
    chance = special.betainc(np.maximum(freedom - 1, 1) / 2, 1 / 2, np.minimum(left, 1))
    # Residuals here are neither white nor even, hence the stricter level.
    return Flag.POOR_FIT * (chance < FALSE_ALARM**1.5), variance
