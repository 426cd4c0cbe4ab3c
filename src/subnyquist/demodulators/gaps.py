"""Missing values of a Gaussian series, each put where the other values expect it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints


class Gaps(NamedTuple):
    """The gaps of those series that have the same number of them."""

    rows: Ints
    """(series,)"""
    places: Ints
    """(series, gap)"""
    change: Floats
    """(series, gap): what took each value to its conditional mean."""
    covariance: Floats
    """(series, gap, gap): the doubt that is left in them."""


def grouped(valid: Bools) -> Iterator[tuple[Ints, Ints]]:
    """The series of `valid` (series, value) in groups that have equally many gaps, none included.

    Each group gives its rows (series,) and the places of their gaps (series, gap).
    """
    counts = np.sum(~valid, axis=1)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        yield rows, np.nonzero(~valid[rows])[1].reshape(len(rows), count)


def fill(
    values: Floats, valid: Bools, basis: Floats, weights: Floats, trust: Floats | float = 1e-14
) -> Iterator[Gaps]:
    """Replace, in place, the `values` (series, value) that are not `valid` by their predictions.

    Their precision is H = `basis` diag(`weights`) `basis`ᵀ, with `basis` (value, mode) and
    `weights` (series, mode). The missing values m then change by

        −(H_mm + diag(trust))⁻¹ (H values)_m

    where `trust` is the precision of what they hold now. Each group of series is filled as it is
    yielded.
    """
    for rows, places in grouped(valid):
        count = places.shape[1]
        if not count:
            continue
        weighted = basis[places] * weights[rows, None]
        trusted = np.broadcast_to(trust, valid.shape)[rows[:, None], places, None] * np.eye(count)
        covariance = np.linalg.inv(weighted @ basis[places].mT + trusted)
        pull = weighted @ (values[rows] @ basis)[..., None]
        change = -(covariance @ pull)[..., 0]
        values[rows[:, None], places] += change
        yield Gaps(rows, places, change, covariance)
