"""Seeing moves light between pixels, so a pixel's neighbours help to predict its cross-talk.

A window of T adjacent pixels is solved as if it were one pixel with T × J frames. Each member keeps
its own free Stokes vector, so nothing is smoothed: only the residuals are shared. Every pixel lies
in up to T windows, and their results are averaged. A pixel alone is a window with T = 1.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyquist.core.arrays import Bools, Floats

WIDTHS = (4, 3, 2)
MOST_VALUES = 500
"""T × J. The cost grows as its cube, and beyond this the errors hardly fall."""
WINDOWS_PER_VALUE = 2.0
"""Fewer windows than this for each of the T × J values measure their covariance too poorly."""
MOST_ROWS = 200_000
"""T × the pixels. It keeps a large patch that the user has chosen within memory."""
MOST_GAPS = 16
"""Each missing value is an unknown of its window, and the cost grows as their cube too."""
MOST_GAINED = 0.5
"""Of the variance. More scatter than this is as likely to mean that the variance is too small."""


def shapes(dimensions: int, axes: Sequence[int]) -> list[tuple[int, ...]]:
    """The windows that extend along `axes`, the widest first."""
    return [tuple(width if axis in axes else 1 for axis in range(dimensions)) for width in WIDTHS]


def widest(
    members: Bools, lacking: Sequence[Bools], shapes: Sequence[tuple[int, ...]]
) -> np.ndarray | None:
    """(window, member): the rows in each window, for the first of `shapes` that can be measured.

    `members` is shaped like the patch, and `lacking` holds their gaps (pixel, frame) by segment.
    """
    gaps = np.max([own.sum(axis=1) for own in lacking], axis=0)
    frames = max(own.shape[1] for own in lacking)
    rows = np.full(members.shape, -1)
    rows[members] = np.arange(len(gaps))
    for shape in shapes:
        size = math.prod(shape)
        affordable = size * frames <= MOST_VALUES and size * len(gaps) <= MOST_ROWS
        if not affordable or np.any(np.greater(shape, members.shape)):
            continue
        windows = sliding_window_view(rows, shape).reshape(-1, size)
        windows = windows[(windows >= 0).all(axis=1) & (gaps[windows].sum(axis=1) <= MOST_GAPS)]
        if len(windows) >= WINDOWS_PER_VALUE * size * frames:
            return windows
    return None


def average(rows: np.ndarray, values: Floats) -> Floats:
    """The mean of the `values` that belong to each distinct one of `rows`, in their order."""
    order = np.argsort(rows, kind="stable")
    starts = np.flatnonzero(np.diff(rows[order], prepend=-1))
    return (np.add.reduceat(values[order], starts).T / np.diff(starts, append=len(rows))).T


def pooled(rows: np.ndarray, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Each pixel's mean over its windows, and its covariance.

    The windows' errors e are not independent. But ē² = ⟨e²⟩ − ⟨(e − ē)²⟩, so their scatter says
    how much the average has gained. One pixel tells that only roughly, so the patch's mean is used.
    """
    centre, covariance = average(rows, mean), average(rows, covariance)
    scatter = average(rows, (mean - centre[np.unique(rows, return_inverse=True)[1]]) ** 2)
    variance = np.einsum("pkk->pk", covariance)
    gained = np.mean(scatter / np.where(variance > 0, variance, np.inf), axis=0)
    left = np.sqrt(1 - np.minimum(gained, MOST_GAINED))
    return centre, covariance * np.outer(left, left)
