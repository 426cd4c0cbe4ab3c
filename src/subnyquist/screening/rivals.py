"""Other sequences of states than the stated one, and how well plain least squares fits each.

Every account of the counts has a design A of its own, in the model

    half-difference_j = A_j (S + u_j b) + g × half-sum_j + error_j

where u is the fluctuation of the half-sum, and g half the mismatch of the beams' gains.
"""

import math
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement, product

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.strength import Covariances

LONGEST = 128
"""Exposures in a stretch, in which one slip is sought."""

SLIPS = np.array([1, -1, 2])
"""Frames lost at one place; −1 is a frame too many."""

PLACES = 8
"""Where a slip is first sought, evenly over a stretch. At the first, all frames are shifted."""

CYCLES = range(3, 17)
MOST_CUTS = 6

OFF_THE_LINE = 0.03
"""The share of a walk's variance that strays from the nearest line, of those that are tried."""

RIDGE = 1e-10
"""Added to sums of squares, so that residuals below 1e-6 of I count as none."""


class Rivals:
    """The accounts of one stretch: the exposures from `start` to `stop`.

    Attributes:
        slips: (account, 2), the frames lost, and the first frame after that.
        cuts: the designs if only the first frames of a longer series are present.
        cycles: the lengths that the stated cycle, if there is one, may really have.
    """

    def __init__(self, channels: Channels, start: int, stop: int) -> None:
        self.frames = np.arange(stop - start)
        self.design, self.start = channels.design, start
        places = np.arange(PLACES) * len(self.frames) // PLACES
        self.slips = np.array([(slip, place) for slip in SLIPS for place in places])
        self.cuts = _shorter_exposures(channels, start, stop)
        self.cycles = _other_cycles(_cycle_of(self.design[start:stop]), len(self.frames))

    def exposures(self, slip: np.ndarray, place: np.ndarray) -> np.ndarray:
        """(..., frame): the exposure that each frame really is."""
        return self.frames + slip[..., None] * (self.frames >= place[..., None])

    def design_of(self, exposures: np.ndarray) -> Floats:
        """(..., frame, component)"""
        return np.take(self.design, self.start + exposures, axis=0, mode="wrap")

    @cached_property
    def walks(self) -> list[Covariances]:
        """What a random walk of Q, U and V leaves in the stated half-difference.

        The first goes any way. Each of the others keeps near one line, as a second axis does.
        """
        design = self.design_of(self.frames) / np.sqrt(np.mean(self.design**2) + RIDGE)
        steps_shared = np.minimum.outer(self.frames, self.frames)
        any_way = design @ design.T
        lines = [np.array(line) for line in product((-1, 0, 1), repeat=design.shape[1])]
        along = [design @ line / np.linalg.norm(line) for line in lines[: len(lines) // 2]]
        shapes = [any_way, *(np.outer(own, own) + OFF_THE_LINE * any_way for own in along)]
        return [Covariances(steps_shared * shape) for shape in shapes]


@lru_cache(maxsize=4)
def stretches(channels: Channels) -> list[Rivals]:
    """Those of a cycle overlap by half, since it shows a slip only where it happens."""
    count = math.ceil(len(channels.design) / LONGEST)
    edges = np.linspace(0, len(channels.design), 2 * count + 1).astype(int).tolist()
    spans = list(zip(edges, edges[2:], strict=False))
    step = 1 if _cycle_of(channels.design[:LONGEST]) else 2
    return [Rivals(channels, *span) for span in spans[::step]]


def _shorter_exposures(channels: Channels, start: int, stop: int) -> list[Floats]:
    """The designs if each exposure had fewer steps, into which all the steps also divide."""
    exposures, steps, _ = channels.difference_rows.shape
    lengths = [own for own in range(steps - 1, 0, -1) if exposures * steps % own == 0]
    rows = channels.difference_rows.reshape(exposures * steps, -1)[:, 1:]
    return [
        rows[start * own : stop * own].reshape(stop - start, own, -1).mean(axis=1)
        for own in lengths[:MOST_CUTS]
    ]


def _cycle_of(design: Floats) -> int:
    """The exposures after which `design` repeats, at least three times over; else 0."""
    lengths = np.arange(2, len(design) // 3 + 1)
    alike = lengths[np.abs(design[lengths] - design[0]).max(axis=1) < 1e-3].tolist()
    return next((n for n in alike if np.abs(design[n:] - design[:-n]).max() < 1e-3), 0)


def _other_cycles(stated: int, exposures: int) -> list[int]:
    if not stated:
        return []
    lengths = {*CYCLES, *range(stated - 2, stated + 3)}
    lengths = {n for n in lengths if n % stated} | {2 * stated}
    return sorted(n for n in lengths if 3 <= n <= exposures // 3)


def plain_squares(designs: Floats, batch: Batch) -> Floats:
    """(pixel, account): χ² under white errors, for `designs` (account, frame, component).

    The normal equations of all pixels and accounts come from a few matrix products.
    """
    accounts, frames, size = designs.shape
    u, weights, columns = batch.fluctuation.T, batch.weights.T, np.moveaxis(designs, -1, 0)

    def sums(patterns: Floats, series: Floats) -> list[Floats]:
        """Each pattern (account, frame) times `series`, summed: arrays (account, pixel)."""
        return list((patterns.reshape(-1, frames) @ series).reshape(len(patterns), accounts, -1))

    pairs = list(combinations_with_replacement(range(size), 2))
    products = np.stack([columns[k] * columns[m] for k, m in pairs])
    upper = {}
    for power, (first, second) in enumerate([(0, 0), (0, size), (size, size)]):
        for (k, m), entry in zip(pairs, sums(products, weights * u**power), strict=True):
            upper[first + k, second + m] = upper[first + m, second + k] = entry
    for last, series in enumerate((batch.total.T, batch.difference.T), 2 * size):
        weighted = weights * series
        for k, entry in enumerate(sums(columns, weighted) + sums(columns, weighted * u)):
            upper[k, last] = entry
        upper[2 * size, last] = np.sum(weighted * batch.total.T, axis=0)
    upper[last, last] = np.sum(weighted * series, axis=0)
    return _eliminate(upper, last).T


def _eliminate(upper: dict[tuple[int, int], Floats], size: int) -> Floats:
    """The sum of squared residuals, from the `upper` triangle of the augmented normal equations.

    With thousands of tiny systems, an array for each entry is far quicker than a library's solver.
    """
    for i in range(size):
        inverse = 1 / (np.abs(upper[i, i]) + RIDGE)
        for j in range(i + 1, size + 1):
            ratio = upper[i, j] * inverse
            for k in range(j, size + 1):
                upper[j, k] = upper[j, k] - ratio * upper[i, k]
    return upper[size, size]


def cycle_squares(rivals: Rivals, batch: Batch) -> Floats:
    """(pixel, cycle): χ² if each place in the cycle has a free state, and so a line in u."""
    cycles = np.array(rivals.cycles)
    phases = np.hstack([np.eye(cycle)[rivals.frames % cycle] for cycle in cycles])
    u, data, weights = batch.fluctuation, batch.difference, batch.weights
    frames = weights @ phases + RIDGE
    u_sum, data_sum = (weights * u) @ phases, (weights * data) @ phases
    spread = np.abs((weights * u**2) @ phases - u_sum**2 / frames) + RIDGE
    along = (weights * data * u) @ phases - u_sum * data_sum / frames
    explained = data_sum**2 / frames + along**2 / spread
    explained = np.add.reduceat(explained, np.cumsum(cycles) - cycles, axis=1)
    return np.sum(weights * data**2, axis=1, keepdims=True) - explained
