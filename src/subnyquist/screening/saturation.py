"""Counts that the detector has clipped.

Where the level of saturation is not stated, clipping shows as a *ceiling*: a highest value that
occurs many times. But counts are rounded, so the highest may also be tied by chance. That chance
follows from the step of the rounding and from how closely the highest values lie.
"""

import math

import numpy as np

from subnyquist.core.arrays import Bools, Floats

CHANCE_TIE = 1e-7
"""Ties at the highest value show a ceiling if rounding has less than this chance to give them."""

TAIL = 8
"""This many distinct values below the highest show how fast the counts' distribution falls off.

As many of the smallest gaps between values show the step of the rounding.
"""

FINEST = 2**20
"""No step of rounding is sought below the highest count over this, as if cameras had 20 bits."""


def clipped_values(counts: Floats, valid: Bools, level: Floats | float = np.inf) -> Bools:
    """Which `counts` (pixel, exposure, beam) of `valid` frames lie at a ceiling.

    The ceiling is `level`, or a highest value that recurs, as where a 12-bit camera fills 16-bit
    integers. A flat field gives each beam a ceiling of its own, so the beams are searched apart
    as well as together.
    """
    clipped = (counts >= level) & valid[..., None]

    # The search is slow, so it takes only the pixels whose highest value occurs more than once.
    beams = np.stack([np.where(valid, counts[..., beam], -np.inf) for beam in range(2)])
    tops = beams.max(axis=2, keepdims=True)
    tied = (np.sum(beams == tops, axis=(0, 2)) > 2) | np.equal(*tops)[:, 0]
    for pixel in np.flatnonzero(tied & valid.any(axis=1)):
        values = counts[pixel, valid[pixel]]
        # Where the level is known, a second ceiling is unlikely. So the step is then given its
        # largest possible value, which explains the most ties.
        step = max(_rounding_step(beam, np.isfinite(level).any()) for beam in values.T)
        for which in np.s_[:, :1, 1:]:  # three slices: both beams, beam 1, and beam 2
            if _has_ceiling(values[:, which], step):
                clipped[pixel, valid[pixel], which] |= values[:, which] == values[:, which].max()
    return clipped


def _has_ceiling(values: Floats, step: float) -> bool:
    """Whether the highest of `values` recurs more often than their rounding explains.

    It must occur at least twice as often as each of the `TAIL` values below it. Those give the
    scale of a tail that falls as exp(−x / decay). In such a tail, each further value ties with the
    highest with a chance of q / (q + decay), where q is the `step` of the rounding. So n equal
    values have that chance to the power n − 1.
    """
    levels, times = np.unique(values, return_counts=True)
    below = levels[-TAIL - 1 : -1]
    tail = times[-TAIL - 1 : -1]
    if len(below) < 2 or times[-1] < 2 * tail.max():
        return False
    if math.isclose(*levels[-2:], rel_tol=1e-12):  # a steady signal with no noise
        return False
    decay = np.average(below - below[0], weights=tail) / 2  # noise falls off faster at the very top
    return (step / (step + decay)) ** (times[-1] - 1) < CHANCE_TIE


def _rounding_step(values: Floats, cautious: np.bool) -> float:
    """The step q to which the `values` were rounded, or 0 if they show none.

    Counts are whole numbers, but a flat field or a change of unit scales them, so q may be
    anything. The gaps between distinct values are whole multiples of it, so it is at most the
    smallest gap. That bound is returned if we are `cautious`, if there are too few gaps to say
    more, or if ties below the highest value show that the values are rounded in some way.

    Otherwise the smallest gap is divided by 1, 2, 3 and so on. The result is the largest of these
    steps of which all the `TAIL` smallest gaps are whole multiples.
    """
    levels, times = np.unique(values, return_counts=True)
    gaps = np.sort(np.diff(levels))[:TAIL]
    highest = np.abs(levels).max()
    if cautious or len(gaps) < TAIL or times[:-1].max() > 1:
        return gaps.min(initial=highest)
    steps = gaps[0] / np.arange(1, FINEST * gaps[0] / highest + 2)
    multiples = gaps / steps[:, None]
    # A multiple counts as whole within 0.02. Values that were stored in 32 bits get a further
    # allowance, since the smallest gap is then known only to the relative `precision`.
    is_32_bits = np.array_equal(levels, levels.clip(-1e38, 1e38).astype(np.float32))
    precision = is_32_bits * np.finfo(np.float32).eps * highest / gaps[0]
    fits = np.all(np.abs(multiples - multiples.round()) < 0.02 + 2 * precision * multiples, axis=1)
    return steps.max(where=fits, initial=0)
