"""Seeing moves light between pixels, so a pixel's neighbours help to predict its cross-talk.

A window of T adjacent pixels is solved as one, and each keeps its own free Stokes vector, so
nothing is smoothed. Every pixel lies in up to T windows, and their results are averaged. A pixel
alone is a window with T = 1.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from subnyquist.core.arrays import Bools, Floats, Ints

MOST_VALUES = 500
"""The most pixels × frames in a window. The cost grows as their cube, and more gain little."""
WINDOWS_PER_VALUE = 2
"""Fewer windows than this for each of the T × J values measure their covariance too poorly."""
MOST_GAPS = 16
"""Each missing value is an unknown of its window, and the cost grows as their cube too."""
MOST_GAINED = 0.7
"""Averaging over windows is credited with removing at most this share of the variance.

More scatter between the windows is as likely to mean that their variances were too small.
"""


def windows_in(members: Bools, valid: Bools, axes: Sequence[int], widest: int) -> Ints:
    """(window, pixel): the rows in each window, for the widest that the patch can measure.

    `members` is shaped like the patch, and `valid` (row, frame) has a row for each of them.
    Windows extend along `axes`, by at most `widest` pixels.
    """
    rows = np.full(members.shape, -1)
    rows[members] = np.arange(len(valid))
    gaps = np.sum(~valid, axis=1)
    for width in range(widest, 1, -1):
        shape = tuple(min(width, members.shape[axis]) for axis in axes)
        values = math.prod(shape) * valid.shape[1]
        if values <= MOST_VALUES:
            windows = sliding_window_view(rows, shape, axes).reshape(-1, math.prod(shape))  # type: ignore[call-overload]
            whole = (windows >= 0).all(axis=1) & (gaps[windows].sum(axis=1) <= MOST_GAPS)
            if whole.sum() >= WINDOWS_PER_VALUE * values:
                return windows[whole]
    return np.arange(len(valid))[:, None]


def averaging(rows: Ints, weights: Floats, pixels: int) -> sparse.csc_array:
    """The matrix that takes values to the weighted mean of those in each pixel's `rows`."""
    shares = weights / np.bincount(rows, weights)[rows]
    return sparse.csc_array((shares, rows, np.arange(len(rows) + 1)), (pixels, len(rows)))


def pooled(rows: Ints, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Each pixel's mean (pixel, column) over the estimates in its `rows`, and the covariance.

    The weights are 1 / variance², not 1 / variance. The windows share most of their counts, so a
    poorer one adds little, and those that have the pixel in their middle deserve more say.
    Their errors e are not independent. But ē² = ⟨e²⟩ − ⟨(e − ē)²⟩, so their scatter says how much
    the average has gained. One pixel tells that only roughly, so the patch's mean is used.
    """
    variance = np.linalg.trace(covariance)
    average = averaging(rows, variance**-2, rows.max() + 1)
    centre = average @ mean
    scatter = average @ np.sum((mean - centre[rows]) ** 2, axis=1)
    gained = min(np.mean(scatter / (average @ variance)), MOST_GAINED)
    pooled_covariance = average @ covariance.reshape(len(rows), -1) * (1 - gained)
    return centre, pooled_covariance.reshape(-1, *covariance.shape[1:])
