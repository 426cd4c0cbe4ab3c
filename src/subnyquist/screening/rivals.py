"""Other sequences than the stated one that the counts may follow, and a first look at each."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.screening.directed import from_here_on
from subnyquist.screening.steady import fluctuation
from subnyquist.screening.wander import COLUMN_COST, RIDGE, SHORT, Wander

SLIPS = (1, -1, 2)
"""Frames lost at one place; −1 is a frame too many."""

PLACES = 12
"""Where a slip is first sought, evenly over a stretch."""

CYCLES = range(3, 17)
MOST_CUTS = 6


class Rivals:
    """The other accounts of the exposures `where`, of all `rows` (exposure, step, component)."""

    def __init__(self, rows: Floats, where: slice) -> None:
        self.stated = Wander.of(rows[where])
        design = self.stated.design
        self.time = np.arange(len(design))
        places = self.time if len(design) <= SHORT else np.arange(PLACES) * len(design) // PLACES
        self.slips = np.array([(slip, place) for slip in SLIPS for place in places])
        self.cuts = [cut[where] for cut in _shorter_exposures(rows)]
        self.cycle = _cycle_of(design)
        self.cycles = _other_cycles(self.cycle, len(design))

    def slipped(self, slip: np.ndarray, place: np.ndarray) -> np.ndarray:
        """(..., exposure): the exposure that each frame really is."""
        return self.time + slip[..., None] * (self.time >= place[..., None])

    @cached_property
    def designs(self) -> Floats:
        """(account, exposure, component): the stated one, the slips, the cuts."""
        design = self.stated.design
        slipped = np.take(design, self.slipped(*self.slips.T), axis=0, mode="wrap")
        return np.stack([design, *slipped, *(cut.mean(axis=1) for cut in self.cuts)])

    def change(self, slip: int) -> Floats:
        """(exposure, component): what a slip before it does to each exposure's modulation."""
        return np.roll(self.stated.design, -slip, axis=0) - self.stated.design

    @cached_property
    def jump_precision(self) -> dict[int, Floats]:
        """For each slip (τ, place, k, l): the inverse covariance of a jump's score."""
        model, precision = self.stated, {}
        for slip in SLIPS:
            columns = from_here_on(self.change(slip)[:, :, None] * model.contrasts[:, None], axis=0)
            covariance = np.einsum(
                "jkm,tm,jlm->tjkl", columns, model.precision, columns, optimize=True
            )
            precision[slip] = np.linalg.inv(covariance + 1e-6 * np.eye(covariance.shape[-1]))
        return precision

    def phases(self, cycle: int) -> Floats:
        """(exposure, phase): a design with a free state for each place in the cycle."""
        return np.eye(cycle)[self.time % cycle]


def _shorter_exposures(rows: Floats) -> list[Floats]:
    """The `rows` as they were, if only the first frames of a longer series are present."""
    exposures, steps, components = rows.shape
    lengths = [own for own in range(steps - 1, 0, -1) if exposures * steps % own == 0]
    flat = rows.reshape(-1, components)
    return [flat[: exposures * own].reshape(exposures, own, -1) for own in lengths[:MOST_CUTS]]


def _cycle_of(design: Floats) -> int:
    """The exposures after which `design` repeats, at least three times over; else 0."""
    lengths = range(2, len(design) // 3 + 1)
    return next((n for n in lengths if np.allclose(design[n:], design[:-n], atol=1e-3)), 0)


def _other_cycles(stated: int, exposures: int) -> list[int]:
    """The lengths that a cycle of `stated` exposures may really have."""
    if not stated:
        return []
    lengths = {*CYCLES, *range(stated - 2, stated + 3)}
    lengths = {n for n in lengths if n % stated} | {2 * stated}
    return sorted(n for n in lengths if 3 <= n <= exposures // 3)


def _deviance(squares: Floats, batch: Batch, columns: np.ndarray | int) -> Floats:
    frames = batch.valid.sum(axis=1, keepdims=True)
    variance = np.maximum(squares, RIDGE) / np.maximum(frames - columns, 1)
    return frames * np.log(variance) + COLUMN_COST * columns


def empty_deviance(batch: Batch) -> Floats:
    """(pixel, 1), if the half-difference holds only noise and unequal gains."""
    total, data = batch.total * batch.valid, batch.difference * batch.valid
    gain = np.sum(total * data, axis=1) / (np.sum(total**2, axis=1) + RIDGE)
    squares = np.sum((data - gain[:, None] * total) ** 2, axis=1, keepdims=True)
    return _deviance(squares, batch, 1)


def plain_deviance(designs: Floats, batch: Batch) -> Floats:
    """(pixel, account), of the least-squares fit of A (S + u b) + g × half-sum, for each A."""
    accounts, exposures, size = designs.shape
    u = fluctuation(batch).T
    total, data = (batch.total * batch.valid).T, (batch.difference * batch.valid).T
    columns = np.moveaxis(designs, -1, 0)

    def sums(patterns: Floats, series: Floats) -> list[Floats]:
        """Each pattern (account, exposure) times `series`, summed: arrays (account, pixel)."""
        return list((patterns.reshape(-1, exposures) @ series).reshape(len(patterns), accounts, -1))

    pairs = list(combinations_with_replacement(range(size), 2))
    products = np.stack([columns[k] * columns[m] for k, m in pairs])
    upper = {}
    for power, weight in enumerate((batch.valid.T.astype(float), u, u**2)):
        for (k, m), entry in zip(pairs, sums(products, weight), strict=True):
            first, second = size * (power // 2), size * ((power + 1) // 2)
            upper[first + k, second + m] = upper[first + m, second + k] = entry
    for last, series in enumerate((total, data), 2 * size):
        for k, entry in enumerate(sums(columns, series) + sums(columns, series * u)):
            upper[k, last] = entry
        upper[2 * size, last] = np.sum(total * series, axis=0)
    upper[last, last] = np.sum(data**2, axis=0)
    return _deviance(_eliminate(upper, last).T, batch, last)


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


def cycle_deviance(rivals: Rivals, batch: Batch) -> Floats:
    """(pixel, cycle), of a straight line in u through the frames of each phase."""
    phases = np.concatenate([rivals.phases(cycle) for cycle in rivals.cycles], axis=1)
    u, data = fluctuation(batch), batch.difference * batch.valid
    frames = np.maximum(batch.valid.astype(float) @ phases, 1)
    u_sum, data_sum = u @ phases, data @ phases
    spread = np.abs(u**2 @ phases - u_sum**2 / frames) + RIDGE
    explained = (
        data_sum**2 / frames + ((data * u) @ phases - u_sum * data_sum / frames) ** 2 / spread
    )
    cycles = np.array(rivals.cycles)
    explained = np.add.reduceat(explained, np.cumsum(cycles) - cycles, axis=1)
    return _deviance(np.sum(data**2, axis=1, keepdims=True) - explained, batch, 2 * cycles)
