"""Gross errors: values so far from their neighbours in time that no seeing explains them.

A pixel's *typical change* is the 68th percentile of the steps from one beam sum to the next, which
is 1.4σ under white noise. A frame's *height* is the distance of its beam sum from the median of the
frames around it, in typical changes. For this, sums above the pixel's usual level are compressed,
since a moving star multiplies the light in its wings.

Only medians and quantiles are used, so that errors of any size, and many of them, show. There are
three kinds, each with its own limit:

- a cosmic ray hits one beam, and so leaves the frame *lopsided*;
- a *sentinel*, such as 0 or −999, is one number that a program has written into both beams;
- any other jump moves both beams together, as a gust of seeing does, and must be far higher.

A sentinel that is negative, and the lowest of its pixel's counts, is left out whatever its height.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyquist.core.arrays import Bools, Floats

SPIKE = 10.0
"""A lopsided frame is a spike above this height, which is 14σ of white noise."""

GUST = 20.0
"""A frame whose beams rose or fell together is a spike above this height.

Real gusts reach 16, in the image motion that the Keck telescope's adaptive optics recorded.
"""

SENTINEL = 3.0
"""A sentinel is a spike above this height. It is low, since equal beams are evidence already."""

LEAST_CHANGE = 1e-6
"""Counts that change by a smaller share of the intensity vary by their rounding alone."""

LEAST_FRAMES = 8
"""With fewer frames, the neighbours' own scatter is too uncertain to call one a spike."""
REACH = 3
"""A frame is compared with this many frames on either side of it."""


def spiked_frames(counts: Floats, gain: Floats, valid: Bools) -> Bools:
    """The `valid` frames of `counts` (pixel, exposure, beam) whose beam sum is a spike.

    `gain` (exposure, beam) is each beam's response to I, and is divided out first.
    """
    first = counts[..., 0] / gain[:, 0]
    second = counts[..., 1] / gain[:, 1]
    total = first + second
    is_sentinel = _sentinels(counts, valid)
    spiked = np.zeros(valid.shape, bool)

    # Heights are slow to find, so only the pixels that could have a spike are tested.
    tested = _may_reach(np.where(is_sentinel.any(axis=1), SENTINEL, SPIKE), total, valid)
    total = total[tested]
    is_valid = valid[tested]
    limit = np.where(_lopsided(first[tested], second[tested], is_valid), SPIKE, GUST)
    limit[is_sentinel[tested]] = SENTINEL
    # arcsinh(sum / level) is linear up to the pixel's usual level, and logarithmic above it.
    level = _typical(np.abs(total) * is_valid, is_valid)[:, None]
    compressed = np.arcsinh(total / np.where(level > 0, level, 1))
    spiked[tested] = _height(compressed, is_valid) > limit

    # A sentinel that is negative, and the lowest of all the counts, is one whatever its height.
    tested = np.any(is_sentinel, axis=1)
    lowest = counts[tested].min(axis=(1, 2), keepdims=True, initial=0)[..., 0]
    spiked[tested] |= is_sentinel[tested] & (counts[tested, :, 0] == lowest) & (lowest < 0)
    return spiked & valid


def _may_reach(least: Floats, total: Floats, valid: Bools) -> Bools:
    """The pixels that could hold a spike of the `least` height (pixel,).

    A spike begins with a jump, so these are the pixels with a step of over half that height. Steps
    across a gap mean nothing, so the pixels that have one are included too.
    """
    change = np.abs(np.diff(total))
    jumps = change.max(axis=1) > least / 2 * _typical(change, valid[:, 1:])
    return (jumps | ~valid.all(axis=1)) & (valid.sum(axis=1) >= LEAST_FRAMES)


def _lopsided(first: Floats, second: Floats, valid: Bools) -> Bools:
    """The frames in which |first − second| / (|first| + |second|) is over twice what is typical."""
    share = valid * np.abs(first - second) / (np.abs(first) + np.abs(second) + 1e-300)
    return share > 2 * _typical(share, valid)[:, None]


def _sentinels(counts: Floats, valid: Bools) -> Bools:
    """The frames whose beams are equal, if they are few and all hold the same number."""
    are_equal = (counts[..., 0] == counts[..., 1]) & valid
    number = counts[np.arange(len(counts)), are_equal.argmax(axis=1), :1]
    hold_one_number = np.all(~are_equal | (counts[..., 0] == number), axis=1)
    are_few = are_equal.sum(axis=1) <= valid.sum(axis=1) // 4
    return are_equal & (hold_one_number & are_few)[:, None]


def _height(sums: Floats, valid: Bools) -> Floats:
    """Each frame's distance from the median of the valid frames around it, in typical changes."""
    # The valid frames are moved to the front, which closes the gaps. The last line moves them back.
    order = np.argsort(~valid, axis=1, kind="stable")
    series = np.take_along_axis(sums, order, axis=1)
    last = valid.sum(axis=1, keepdims=True) - 1
    # The series is extended by its mirror images about the first and the `last` valid frame.
    places = np.abs(np.arange(-REACH, sums.shape[1] + REACH))
    padded = np.take_along_axis(series, np.abs(last - np.abs(last - places)), axis=1)
    around = np.sort(sliding_window_view(padded, 2 * REACH + 1, axis=1))
    below, median, above = np.moveaxis(around, -1, 0)[REACH - 1 : REACH + 2]
    counted = np.arange(sums.shape[1] - 1) < last
    typical = _typical(np.abs(np.diff(series)) * counted, counted)[:, None]
    # Calm and rough seeing alternate. In a rough spell the unit of height is therefore the distance
    # from the median to the value nearest to it, if that is more than the typical change.
    nearby = np.minimum(median - below, above - median)
    scale = np.maximum(np.maximum(typical, nearby), LEAST_CHANGE)
    # A pixel that mostly repeats one value has no typical change, and so no spikes.
    return np.take_along_axis(np.abs(series - median) / scale * (typical > 0), order.argsort(), 1)


def _typical(values: Floats, counted: Bools) -> Floats:
    """The 68th percentile (pixel,) of the `values` (pixel, frame) that are `counted`.

    None may be negative, and those that are not counted must be 0, so that they sort to the front.
    """
    place = values.shape[1] - 1 - (0.32 * counted.sum(axis=1, keepdims=True)).astype(int)
    return np.take_along_axis(np.sort(values, axis=1), place, axis=1)[:, 0]
