"""Frames that a camera has repeated, in place of taking new ones."""

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.demodulators.faults import FALSE_ALARM


def copied_frames(counts: Floats, valid: Bools, pooled: int = 1) -> Bools:
    """The `valid` frames of `counts` (pixel, exposure, beam) that repeat the one before them.

    Faint whole counts, and counts with no noise, repeat by chance too. Let p be the chance that two
    frames agree in both beams, as that pixel's other frames show it. Among J frames, chance then
    gives about J pⁿ runs of n repeats. A run is taken for copies if that is below `FALSE_ALARM`.

    A short series cannot show that p is small, so a pixel alone finds a single copy only among 37
    frames or more. But n pixels that repeat the same frame are as unlikely as a run of n, and up to
    `pooled` of them are counted so.
    """
    repeats = np.zeros_like(valid)
    same = counts[:, 1:] == counts[:, :-1]
    repeats[:, 1:] = same[..., 0] & same[..., 1] & valid[:, 1:] & valid[:, :-1]
    suspect = repeats.any(axis=1)
    repeated = repeats[suspect]
    fresh = valid[suspect] & ~repeated
    first, second = np.moveaxis(counts[suspect], -1, 0)
    chance = _coincidence(first, fresh) * _coincidence(second, fresh)
    repeats_counted = np.maximum(_run_lengths(repeated), np.minimum(repeated.sum(axis=0), pooled))
    by_chance = valid.shape[1] * chance[:, None] ** repeats_counted
    repeats[suspect] = repeated & (by_chance < FALSE_ALARM)
    return repeats


def _coincidence(values: Floats, counted: Bools) -> Floats:
    """The chance (pixel,) that two of the `counted` `values` (pixel, frame) are equal.

    It is (equal pairs + 1) / (all pairs + 1), and so is not 0 even if no pair is equal.
    """
    ordered = np.sort(np.where(counted, values, np.nan), axis=1)
    equal_pairs = _so_far(ordered[:, 1:] == ordered[:, :-1]).sum(axis=1)
    count = counted.sum(axis=1)
    return (equal_pairs + 1) / (count * (count - 1) / 2 + 1)


def _so_far(marked: Bools) -> Ints:
    """How long the run of `marked` (pixel, place) has lasted at each place; 0 outside one.

    For instance, the marks 0 1 1 0 1 give 0 1 2 0 1.
    """
    total = np.cumsum(marked, axis=1)
    return total - np.maximum.accumulate(np.where(marked, 0, total), axis=1)


def _run_lengths(marked: Bools) -> Ints:
    """The whole length of the run that each place belongs to."""
    return _so_far(marked) + _so_far(marked[:, ::-1])[:, ::-1] - marked
