"""From time stamps that jitter to each frame's place in an even series."""

import numpy as np

from subnyquist.core.arrays import Floats

SPAN = 5
"""Frames on each side of a gap that must agree that it is one."""


def cadence_of(times: Floats, may_be_coarse: bool = True) -> float:
    """The mean time from one frame to the next, leaving out gaps. `times` must rise."""
    intervals = np.diff(times)
    if may_be_coarse and _is_even(times):
        return float(intervals.mean())
    typical = np.quantile(intervals, 0.5, method="lower")
    return float(intervals[intervals <= 1.6 * typical].mean())


def delays_of(times: Floats, may_be_coarse: bool = True) -> Floats:
    """By how many cadences each frame after the first comes late; 0 unless after a gap.

    A stamp that is merely late is followed by one that is on time, while a gap delays them all.
    Frames lost in a pattern look just like a clock that is coarse, if it `may_be_coarse`.
    """
    delays = np.zeros(len(times) - 1)
    if may_be_coarse and _is_even(times):
        return delays
    lateness = (times - times[0]) / cadence_of(times, may_be_coarse) - np.arange(len(times))
    jumps = np.diff(lateness)
    gaps = np.flatnonzero(jumps > 0.5)
    for at in gaps:
        before, after = lateness[max(at + 1 - SPAN, 0) : at + 1], lateness[at + 1 : at + 1 + SPAN]
        if np.median(after) - np.median(before) > 0.5 and jumps[at + 1 : at + 2].sum() > -0.5:
            delays[at] = jumps[at]
    return delays


def slots_of(times: Floats, may_be_coarse: bool = True) -> np.ndarray:
    """Each frame's number, from 0, had none been lost."""
    return np.concatenate([[0], np.cumsum(1 + np.round(delays_of(times, may_be_coarse)))]).astype(
        np.int64
    )


def _is_even(times: Floats) -> bool:
    """Whether every stamp lies near one even grid, as those of a coarse clock still do."""
    grid = np.linspace(times[0], times[-1], len(times))
    return bool(np.ptp(times - grid) < 0.7 * (grid[1] - grid[0]))


def is_even_once_sorted(values: Floats) -> bool:
    """Whether stamps that do not rise are a series out of order, and not something else."""
    if len(values) < 2:
        return True
    intervals = np.diff(np.sort(values))
    return bool(np.mean(np.abs(intervals - np.median(intervals)) < np.median(intervals) / 2) > 0.8)
