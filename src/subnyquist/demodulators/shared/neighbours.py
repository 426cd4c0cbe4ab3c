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
"""A window has at most this many pixels × frames. The cost grows as their cube.

That allows 7 × 7 pixels for up to 10 frames, 5 × 5 for 20, and 2 × 2 for 125. More gain little.
"""
WINDOWS_PER_VALUE = 2
"""Fewer windows than this for each of the T × J values measure their covariance too poorly."""
MOST_GAPS = 16
"""A window may lack this many values. Each is an unknown, and the cost grows as their cube."""
MOST_GAINED = 0.7
"""Averaging over windows is credited with removing at most this share of the variance.

More scatter between the windows is as likely to mean that their variances were too small.
"""


def windows_in(members: Bools, valid: Bools, axes: Sequence[int], widest: int) -> Ints:
    """The indices (window, pixel) of the widest windows of which the patch has enough.

    `members` is shaped like the patch, and `valid` (pixel, frame) has a row for each of them.
    Windows extend along `axes`, by at most `widest` pixels, and hold members only. If no width
    gives enough windows, each pixel is a window of its own.
    """
    indices = np.full(members.shape, -1)
    indices[members] = np.arange(len(valid))
    gaps = np.sum(~valid, axis=1)
    for width in range(widest, 1, -1):
        shape = tuple(min(width, members.shape[axis]) for axis in axes)
        values = math.prod(shape) * valid.shape[1]
        if values <= MOST_VALUES:
            windows = sliding_window_view(indices, shape, axes).reshape(-1, math.prod(shape))  # type: ignore[call-overload]
            whole = (windows >= 0).all(axis=1) & (gaps[windows].sum(axis=1) <= MOST_GAPS)
            if whole.sum() >= WINDOWS_PER_VALUE * values:
                return windows[whole]
    return np.arange(len(valid))[:, None]


def averaging(indices: Ints, weights: Floats, pixels: int) -> sparse.csc_array:
    """The matrix (pixel, estimate) that takes the weighted mean of each pixel's estimates.

    `indices` (estimate,) says which pixel each estimate is of.
    """
    shares = weights / np.bincount(indices, weights)[indices]
    return sparse.csc_array((shares, indices, np.arange(len(indices) + 1)), (pixels, len(indices)))


def pooled(indices: Ints, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Each pixel's weighted mean (pixel, column) over its estimates, and the covariance of that.

    A pixel has an estimate from every window that holds it. `indices` (estimate,) says which pixel
    each `mean` (estimate, column) and `covariance` is of.

    The weights are 1 / variance², not 1 / variance. The windows share most of their counts, so a
    poorer one adds little, and those that have the pixel in their middle deserve more say.

    The estimates' errors e are not independent. But with ⟨ ⟩ for the weighted mean,

        ⟨e⟩² = ⟨e²⟩ − ⟨(e − ⟨e⟩)²⟩

    So the variance of the mean is the mean of their variances, less their scatter, which can be
    seen. One pixel tells that only roughly, so the share that is gained is averaged over the patch.
    """
    variance = np.linalg.trace(covariance)
    average = averaging(indices, variance**-2, indices.max() + 1)
    centre = average @ mean
    scatter = average @ np.sum((mean - centre[indices]) ** 2, axis=1)
    gained = min(np.mean(scatter / (average @ variance)), MOST_GAINED)
    pooled_covariance = average @ covariance.reshape(len(indices), -1) * (1 - gained)
    return centre, pooled_covariance.reshape(-1, *covariance.shape[1:])
