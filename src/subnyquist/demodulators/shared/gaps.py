"""Missing values, each put where the other values of its window expect it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats


class Gaps(NamedTuple):
    """The gaps of those windows that have the same number of them."""

    rows: np.ndarray
    """(window, 1)"""
    places: np.ndarray
    """(window, gap)"""
    change: Floats
    """(window, gap): what takes each value to its conditional mean."""
    covariance: Floats
    """(window, gap, gap): the doubt that is left in them."""


def condition(values: Floats, valid: Bools, basis: Floats, weights: Floats) -> Iterator[Gaps]:
    """Predict the Gaussian `values` (window, value) that are not `valid` from those that are.

    Their precision is H = `basis` diag(`weights`) `basis`ᵀ, with `basis` (value, mode) and
    `weights` (window, mode). The missing values m then change by −(H_mm)⁻¹ (H values)_m.
    """
    counts = np.sum(~valid, axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        places = np.nonzero(~valid[rows])[1].reshape(len(rows), count)
        weighted = basis[places] * weights[rows, None]
        covariance = np.linalg.inv(weighted @ basis[places].mT + 1e-14 * np.eye(count))
        pull = weighted @ (values[rows] @ basis)[..., None]
        yield Gaps(rows[:, None], places, -(covariance @ pull)[..., 0], covariance)
