"""From time stamps that jitter to each frame's place in an even series, which shows lost frames.

Frames lost in a regular pattern leave the very stamps that a clock with long ticks does. `place`
takes them as lost. A caller that knows from elsewhere that none is lost asks `is_even`.
"""

import numpy as np
from numpy.typing import NDArray

from subnyquist.core.arrays import Floats

Slots = NDArray[np.int64]

REACHES = (2, 4, 8, 16, 32)
"""How many frames on each side may tell where the grid of exposures lies."""


def place(times: Floats) -> tuple[Slots, float]:
    """The exposure that each of the rising `times` belongs to, and the time between exposures.

    Where the stamps jitter about a steady grid, many neighbours locate it best. Where the intervals
    jitter, or the camera pauses, the grid drifts and only near ones can. So we try each of the
    `REACHES`, and keep the one that best predicts each stamp from its neighbours.
    """
    intervals = np.diff(times)
    typical = np.quantile(intervals, 0.4, method="lower")  # even if every third frame is lost
    period = float(intervals[intervals < 1.6 * typical].mean())
    if np.ptp(intervals) < period / 4:
        return np.arange(len(times)), _period(intervals)
    tried = []
    for reach in REACHES:
        phases = (times - times[0]) / period
        drift, agreement = _drift(phases, reach)
        slots = _rising(np.round(phases - drift))
        steps = np.diff(slots)
        period = _period(intervals[steps == steps.min()] / steps.min())
        tried.append((agreement, slots, period))
    return max(tried, key=lambda attempt: attempt[0])[1:]


def _drift(phases: Floats, reach: int) -> tuple[Floats, float]:
    """How late the grid runs at each frame, and how well a frame's neighbours alone foretell it.

    Lateness is averaged as an angle, exp(2πi phase), which a lost frame does not change.
    """
    turns = np.exp(2j * np.pi * phases)
    near = np.convolve(turns, np.ones(2 * reach + 1))[reach:-reach]
    agreement = np.cos(np.angle(turns) - np.angle(near - turns)).mean()
    return np.unwrap(np.angle(near)) / (2 * np.pi), float(agreement)


def _rising(nearest: Floats) -> Slots:
    """Strictly rising exposure numbers, from the `nearest` one to each stamp.

    A median of three removes a single late stamp. A delay that lasts counts as lost frames.
    """
    frames = np.arange(len(nearest))
    lost = nearest - frames
    lost[1:-1] = np.median([lost[:-2], lost[1:-1], lost[2:]], axis=0)
    steps = np.maximum(np.diff(lost, prepend=lost[0]), 0)
    return frames + np.cumsum(steps).astype(np.int64)


def _period(intervals: Floats) -> float:
    """Their mean, with no more digits than they support: 0.01, not 0.01000003."""
    period = intervals.mean()
    uncertainty = intervals.std() / np.sqrt(len(intervals))
    tolerance = min(max(uncertainty, 1e-5 * period), 2e-3 * period)
    candidates = (float(f"{period:.{digits}g}") for digits in range(1, 8))
    return next(rounded for rounded in candidates if abs(rounded - period) <= tolerance)


def latest(slots: Slots) -> Slots:
    """For every exposure, the number of the last frame that had been taken by then."""
    return np.searchsorted(slots, np.arange(slots[-1] + 1), side="right") - 1


def is_even(times: Floats) -> bool:
    """Whether every stamp lies near one grid without gaps, as with ticks of up to 0.7 frame."""
    frames = np.arange(len(times))
    since = times - times[0]
    period = np.polyfit(frames, since, 1)[0]
    return bool(np.ptp(since - period * frames) < 0.7 * period)


def is_even_once_sorted(values: Floats) -> bool:
    """Whether stamps that do not rise are a series out of order, and not something else."""
    if len(values) < 2:
        return True
    intervals = np.diff(np.sort(values))
    return bool(np.mean(np.abs(intervals - np.median(intervals)) < np.median(intervals) / 2) > 0.8)
