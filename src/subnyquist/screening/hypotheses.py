"""Other sequences of states than the stated one, and how well plain least squares fits each.

A hypothesis says which state each frame j really had. The Q, U, V parts of these states are the
rows of its design matrix A, in the model

    half-difference_j = A_j (S + u_j b) + g × half-sum_j + error_j

S is (Q, U, V), u is the fluctuation of the half-sum, b is the change of S for each unit of u, and g
is half the mismatch of the beams' gains.

A series is tested in *stretches* of consecutive exposures. `sequence.py` explains what a *slip* and
a *walk* are, and compares the hypotheses.
"""

import math
from functools import lru_cache
from itertools import combinations_with_replacement, product

import numpy as np

from subnyquist.core.arrays import Floats, Ints
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.regression import misfit

LONGEST_STRETCH = 128
"""A stretch has at most this many exposures, since its cost grows as the cube of its length."""

SLIPS = np.array([1, -1, 2])
"""How many frames may be lost at one place; −1 is a frame too many."""

LONGEST_SLIP = 15
"""A field is searched for longer slips too, of up to this many frames: see `closeup.py`."""

PLACES = 8
"""A slip is first sought at this many places, spread evenly from a stretch's first frame on.

A place shows a slip only if it lies nearer to that than the stretch's end does. So there is one
more place, three frames before the end.
"""

CYCLES = range(3, 17)
"""The lengths that modulators' cycles usually have."""

MOST_SHORTER_EXPOSURES = 6
"""How many shorter exposure times are tried, from the stated one downwards."""

SAME_STATE = 1e-3
"""Two rows that differ by less than this are one state of a cycle."""

OFF_THE_LINE = 0.03
"""A walk along a line in (Q, U, V) still has this share of its variance in every direction."""

RIDGE = 1e-10
"""No sum of squares is below this. It is that of 100 residuals of 1e-6 I, which count as none."""

Walk = tuple[Floats, Floats]
"""The covariance of a walk at τ = 1, as its eigenvalues (mode,) and eigenvectors (frame, mode)."""


def exposures_after(frames: int, slip: Ints, place: Ints) -> Ints:
    """(..., frame): which exposure each frame is, if `slip` were lost before frame `place`."""
    numbers = np.arange(frames)
    return numbers + slip[..., None] * (numbers >= place[..., None])


@lru_cache(maxsize=4)
def continued(channels: Channels) -> Floats:
    """`channels.with_constant`, followed by the rows that a slip reaches beyond the series.

    These are the rows after its end, and last the one before its start, which so has the index −1.
    A cycle goes on there. Nobody knows what any other sequence did, so its further rows are NaN.
    """
    design = channels.with_constant
    cycle = _cycle_of(design[-LONGEST_STRETCH:], times=2)
    further = design[[*np.resize(range(-cycle, 0), LONGEST_SLIP).astype(int), cycle - 1]]
    return np.vstack([design, further if cycle else np.nan * further])


class Stretch:
    """The exposures from `start` to `stop`, in which one fault is sought, and its hypotheses.

    Attributes:
        frames: their numbers, counted from `start`.
        shorter_designs: A if the exposures were shorter than stated, so that the frames cover only
            the first part of the modulation.
        cycle: the length of the stated cycle, or 0 if the states are no cycle.
        cost_of_place: 2 ln(frames). A slip may be at any frame, so each place has the prior
            probability 1 / frames. This is what that takes from the evidence for the best one.
    """

    def __init__(self, channels: Channels, start: int, stop: int) -> None:
        self.design = channels.design
        self._continued = continued(channels)[:, :-1]
        self.start = start
        self.frames = np.arange(stop - start)
        self.shorter_designs = _shorter_exposures(channels, start, stop)
        self.cycle = _cycle_of(self.design[start:stop])
        self.cost_of_place = 2 * np.log(len(self.frames))

    def design_of(self, exposures: Ints) -> Floats:
        """A (..., frame, component), if the frames are these `exposures` of the stretch."""
        return self._continued[self.start + exposures]

    def designs(self) -> Floats:
        """A (hypothesis, frame, component): the stated one, and the `SLIPS` at each place."""
        places = [*np.arange(PLACES) * len(self.frames) // PLACES, len(self.frames) - 3]
        slip, place = np.transpose([(0, 0), *product(SLIPS, places)])
        return self.design_of(exposures_after(len(self.frames), slip, place))

    def walk(self, line: tuple[int, ...] = ()) -> Walk:
        """The covariance that a random walk of Q, U and V gives the stated half-difference.

        The walk goes any way, unless it is to keep near a `line` in (Q, U, V), as the walk from a
        second axis of image motion does.
        """
        design = self.design_of(self.frames) / np.sqrt(np.mean(self.design**2))
        return _walk(design.tobytes(), len(design), line)

    def walks(self) -> list[Walk]:
        """The walk that goes any way, and those along the axes and the diagonals."""
        lines = list(product((-1, 0, 1), repeat=self.design.shape[1]))
        distinct = lines[: len(lines) // 2]  # the rest are zero, or their opposites
        return [self.walk(), *map(self.walk, distinct)]


@lru_cache(maxsize=256)
def _walk(design_bytes: bytes, frames: int, line: tuple[int, ...]) -> Walk:
    """The eigenvalues and eigenvectors of min(i, j) A_i·A_j, or of its part along a `line`.

    A is passed as bytes so that it can be the cache's key. The stretches of a cycle have equal
    designs, and so share one result, which takes 130 kB.
    """
    design = np.frombuffer(design_bytes).reshape(frames, -1)
    steps_in_common = np.minimum.outer(np.arange(frames), np.arange(frames))
    shape = design @ design.T
    if line:
        along = design @ line / np.linalg.norm(line)
        shape = np.outer(along, along) + OFF_THE_LINE * shape
    return np.linalg.eigh(steps_in_common * shape)


@lru_cache(maxsize=4)
def stretches(channels: Channels) -> list[Stretch]:
    """The series, cut into the fewest equal stretches.

    A cycle shows a slip only where it happens, since the frames after it fit as well with another
    S. So a cycle gets further stretches, each centred on the border between two of those.
    """
    count = math.ceil(len(channels.design) / LONGEST_STRETCH)
    edges = np.linspace(0, len(channels.design), 2 * count + 1).astype(int).tolist()
    overlapping = list(zip(edges, edges[2:], strict=False))
    is_cycle = _cycle_of(channels.design[:LONGEST_STRETCH])
    return [Stretch(channels, *span) for span in overlapping[:: 1 if is_cycle else 2]]


def _shorter_exposures(channels: Channels, start: int, stop: int) -> list[Floats]:
    """The designs A (frame, component) if each exposure had fewer steps than stated.

    The stated number is all the steps over the frames, which is too many if the last frames are
    missing. Only numbers that divide all the steps are tried.
    """
    exposures, steps, _ = channels.difference_rows.shape
    lengths = [length for length in range(steps - 1, 0, -1) if exposures * steps % length == 0]
    rows = channels.difference_rows.reshape(exposures * steps, -1)[:, 1:]
    return [
        rows[start * length : stop * length].reshape(stop - start, length, -1).mean(axis=1)
        for length in lengths[:MOST_SHORTER_EXPOSURES]
    ]


def _cycle_of(design: Floats, times: int = 3) -> int:
    """The length of a cycle that `design` plays at least so many `times`; 0 if it has none."""
    for length in range(2, len(design) // times + 1):
        if np.abs(design[length:] - design[:-length]).max() < SAME_STATE:
            return length
    return 0


def other_cycles(stated: int) -> Ints:
    """The lengths of the cycles that are tried in place of one of the `stated` length.

    They are the usual lengths, and those within 2 of the stated one. Its multiples would fit
    whatever it fits, so of those only the double is tried.
    """
    lengths = np.union1d(CYCLES, np.arange(max(stated - 2, 3), stated + 3))
    return np.append(lengths[lengths % stated > 0], 2 * stated)


def columns_of(design: Floats, batch: Batch) -> Floats:
    """The columns X of the model, and last the half-difference, as (pixel, frame, column).

    X holds A, A u and the half-sum. Each frame is multiplied by the root of its weight. `design` is
    A (frame, component), or one for each pixel.
    """
    return _patterns(design) * _series(batch, design.shape[-1])


def plain_chi2(designs: Floats, batch: Batch) -> Floats:
    """χ² (pixel, hypothesis) under white errors, for `designs` (hypothesis, frame, component).

    Each column is a hypothesis's pattern times a pixel's series. So one matrix product gives an
    entry of the Gram matrix for all pixels and hypotheses at once.
    """
    patterns = _patterns(designs).transpose(2, 0, 1)
    series = _series(batch, designs.shape[-1]).T.copy()
    grams = np.empty((len(series), len(series), len(designs), len(batch)))
    for k, m in combinations_with_replacement(range(len(series)), 2):
        grams[k, m] = grams[m, k] = (patterns[k] * patterns[m]) @ (series[k] * series[m])
    return misfit(grams.T).chi2


# Each column is the product of two factors:
#
#     column      A       A u     half-sum    half-difference
#     pattern     A       A       1           1                   depends on the hypothesis alone
#     series      1       u       half-sum    half-difference     depends on the pixel alone


def _patterns(design: Floats) -> Floats:
    """A frame whose state is unknown gets zeros throughout, which leaves it out of the fit."""
    is_known = np.isfinite(design[..., :1])
    return np.nan_to_num(np.concatenate([design, design, is_known, is_known], axis=-1))


def _series(batch: Batch, size: int) -> Floats:
    series: list = (
        [batch.valid] * size + [batch.fluctuation] * size + [batch.total, batch.difference]
    )
    return np.stack(series, axis=-1) * np.sqrt(batch.weights)[..., None]


def cycle_chi2(stretch: Stretch, batch: Batch) -> Floats:
    """χ² (pixel, cycle) for each of the other cycles, whose states are unknown.

    The frames at each phase of a cycle share a state, so their half-differences d are fitted by a
    straight line in u. With the weights w, and sums over the frames of one phase, that explains

        (Σ w d)² / Σ w + (Σ w (u − ū) d)² / Σ w (u − ū)²

    of Σ w d². Lines would fit anything unless a pixel has the frames for three cycles, so with
    fewer χ² is infinite.
    """
    cycles = other_cycles(stretch.cycle)
    # A product with this (frame, every phase of every cycle) gives the sums over each phase.
    at_phase = np.hstack([np.eye(cycle)[stretch.frames % cycle] for cycle in cycles])
    u = batch.fluctuation
    data = batch.difference
    weights = batch.weights
    total_weight = weights @ at_phase + RIDGE
    u_sum, data_sum, u_squares, products = weights * [u, data, u**2, u * data] @ at_phase
    u_scatter = np.abs(u_squares - u_sum**2 / total_weight) + RIDGE
    covariance = products - u_sum * data_sum / total_weight
    explained = data_sum**2 / total_weight + covariance**2 / u_scatter
    by_cycle = np.add.reduceat(explained, np.cumsum(cycles) - cycles, axis=1)
    chi2 = np.vecdot(weights, data**2)[:, None] - by_cycle
    return np.where(3 * cycles > batch.valid.sum(axis=1, keepdims=True), np.inf, chi2)
