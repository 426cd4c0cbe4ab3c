"""Frames that a camera has repeated, in place of taking new ones."""

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.demodulators.faults import FALSE_ALARM


def copied_frames(counts: Floats, valid: Bools) -> Bools:
    """The `valid` frames of `counts` (pixel, exposure, beam) that repeat the one before them.

    Faint whole counts, and counts with no noise, repeat by chance too. So a run of repeats is taken
    for copies only if it is too long for how often that pixel's other values coincide.
    """
    repeats = np.zeros_like(valid)
    same = counts[:, 1:] == counts[:, :-1]
    repeats[:, 1:] = same[..., 0] & same[..., 1] & valid[:, 1:] & valid[:, :-1]
    suspect = repeats.any(axis=1)
    repeated = repeats[suspect]
    fresh = valid[suspect] & ~repeated
    first, second = np.moveaxis(counts[suspect], -1, 0)
    chance = _coincidence(first, fresh) * _coincidence(second, fresh)
    by_chance = valid.shape[1] * chance[:, None] ** _run_lengths(repeated)
    repeats[suspect] = repeated & (by_chance < FALSE_ALARM)
    return repeats


def _coincidence(values: Floats, counted: Bools) -> Floats:
    """(pixel,): the share of pairs of `counted` values that are equal, counting one more such."""
    ordered = np.sort(np.where(counted, values, np.nan), axis=1)
    equal_pairs = _so_far(ordered[:, 1:] == ordered[:, :-1]).sum(axis=1)
    count = counted.sum(axis=1)
    return (equal_pairs + 1) / (count * (count - 1) / 2 + 1)


def _so_far(marked: Bools) -> Ints:
    """How long the run of `marked` (pixel, place) has lasted at each place; 0 outside one."""
    total = np.cumsum(marked, axis=1)
    return total - np.maximum.accumulate(np.where(marked, 0, total), axis=1)


def _run_lengths(marked: Bools) -> Ints:
    """The whole length of the run that each place belongs to."""
    return _so_far(marked) + _so_far(marked[:, ::-1])[:, ::-1] - marked
