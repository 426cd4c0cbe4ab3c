"""Counts that the detector has clipped."""

import math

import numpy as np

from subnyquist.core.arrays import Bools, Floats

CHANCE_TIE = 1e-7
"""Ties at the highest value show a ceiling if rounding has less than this chance to give them."""

TAIL = 8
"""The distinct values below the top that show how closely the highest counts lie."""

FINEST = 2**20
"""No camera counts to more than this."""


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
        # Where the level is known, a second ceiling is unlikely, and needs stronger evidence.
        step = max(_rounding_step(beam, np.isfinite(level).any()) for beam in values.T)
        for which in np.s_[:, :1, 1:]:  # three slices: both beams, beam 1, and beam 2
            if _has_ceiling(values[:, which], step):
                clipped[pixel, valid[pixel], which] |= values[:, which] == values[:, which].max()
    return clipped


def _has_ceiling(values: Floats, step: float) -> bool:
    """Whether the highest of `values` recurs more often than their rounding explains.

    In a tail that falls as exp(−x / decay), each further value ties with the highest with a chance
    of q / (q + decay), where q is the `step` of the rounding.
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
    """The largest step of which the gaps between `values` are whole multiples; else 0.

    It is at most the least gap. That is the answer if we are `cautious`, or where ties below the
    top show that the values are rounded in some way.
    """
    levels, times = np.unique(values, return_counts=True)
    gaps = np.sort(np.diff(levels))[:TAIL]
    highest = np.abs(levels).max()
    if cautious or len(gaps) < TAIL or times[:-1].max() > 1:
        return gaps.min(initial=highest)
    # Scaled counts have a step that divides the least gap, so each of its fractions is tried.
    steps = gaps[0] / np.arange(1, FINEST * gaps[0] / highest + 2)
    multiples = gaps / steps[:, None]
    # A multiple is whole if it is so to 0.02, and to the precision of 32 bits if it was so stored.
    is_32_bits = np.array_equal(levels, levels.clip(-1e38, 1e38).astype(np.float32))
    precision = is_32_bits * np.finfo(np.float32).eps * highest / gaps[0]
    fits = np.all(np.abs(multiples - multiples.round()) < 0.02 + 2 * precision * multiples, axis=1)
    return steps.max(where=fits, initial=0)
