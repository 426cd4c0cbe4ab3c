"""Missing values of a Gaussian series, each put where the other values expect it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints


class Gaps(NamedTuple):
    """The filled gaps of those series that have the same number of them.

    Attributes:
        series: (series,), their numbers.
        places: (series, gap), where in each the gaps are.
        change: (series, gap), what was added to each value to bring it to its conditional mean.
        covariance: (series, gap, gap), the conditional covariance of the filled values.
    """

    series: Ints
    places: Ints
    change: Floats
    covariance: Floats


def grouped(valid: Bools) -> Iterator[tuple[Ints, Ints]]:
    """The series of `valid` (series, value), in groups that have equally many gaps, or none.

    Each group gives the numbers of its series, and the places (series, gap) of their gaps.
    """
    counts = np.sum(~valid, axis=1)
    for count in np.unique(counts):
        series = np.flatnonzero(counts == count)
        yield series, np.nonzero(~valid[series])[1].reshape(len(series), count)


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
    for series, places in grouped(valid):
        count = places.shape[1]
        if not count:
            continue
        weighted = basis[places] * weights[series, None]
        trusted = np.broadcast_to(trust, valid.shape)[series[:, None], places, None] * np.eye(count)
        covariance = np.linalg.inv(weighted @ basis[places].mT + trusted)
        pull = weighted @ (values[series] @ basis)[..., None]
        change = -(covariance @ pull)[..., 0]
        values[series[:, None], places] += change
        yield Gaps(series, places, change, covariance)
