"""Gross errors: values so far from their neighbours in time that no seeing explains them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyquist.core.arrays import Bools, Floats

SPIKE = 10.0
"""A spike's least height, in typical changes from one frame to the next."""

GUST = 20.0
"""The same where the beams rose or fell together. Gusts in Keck's telemetry reach 16."""

SENTINEL = 3.0
"""The same for a frame whose beams hold one and the same number, when others' do not."""

LEAST_CHANGE = 1e-6
"""Of the intensity. Counts that are steadier than this vary by their rounding alone."""

LEAST_FRAMES = 8
REACH = 3
"""The frames on either side that a frame is compared with."""


def spiked_frames(counts: Floats, gain: Floats, valid: Bools) -> Bools:
    """The `valid` frames of `counts` (pixel, exposure, beam) whose beam sum is a spike.

    Only medians and quantiles are used, so that errors of any size, and many of them, show.
    """
    frames = valid.sum(axis=1)
    first, second = counts[..., 0] / gain[:, 0], counts[..., 1] / gain[:, 1]
    total, twins = first + second, _twins(counts, valid)
    limit = np.where(twins, SENTINEL, SPIKE)

    pairs = valid[:, 1:] & valid[:, :-1]
    change = np.where(pairs, np.abs(np.diff(total)), 0)
    typical = _typical(change, pairs)
    jumps = change.max(axis=1, initial=0) > limit.min(axis=1) / 2 * typical
    suspect = np.flatnonzero((jumps | (frames < valid.shape[1])) & (frames >= LEAST_FRAMES))

    spiked = np.zeros(valid.shape, bool)
    if len(suspect):
        total, seen = total[suspect], valid[suspect]
        unlike = twins[suspect] | _lopsided(first[suspect], second[suspect], seen)
        # A moving star multiplies the light in its wings, so gusts are measured in logarithms.
        level = _typical(np.abs(total) * seen, seen)[:, None]
        gust = _height(np.arcsinh(total / np.where(level > 0, level, 1)), seen)
        spiked[suspect] = seen & ((gust > GUST) | unlike & (_height(total, seen) > limit[suspect]))
    if len(some := np.flatnonzero(twins.any(axis=1))):  # as −999 is, whatever its height
        lowest = np.min(counts[some], axis=(1, 2), where=valid[some, :, None], initial=0)[:, None]
        spiked[some] |= twins[some] & (counts[some, :, 0] == lowest) & (lowest < 0)
    return spiked


def _lopsided(first: Floats, second: Floats, valid: Bools) -> Bools:
    """The frames whose beams differ by over twice the share of the light that is typical."""
    share = valid * np.abs(first - second) / (np.abs(first) + np.abs(second) + 1e-300)
    return share > 2 * _typical(share, valid)[:, None]


def _twins(counts: Floats, valid: Bools) -> Bools:
    """The few frames whose beams are equal, if they all hold one number, as sentinels do."""
    twins = (counts[..., 0] == counts[..., 1]) & valid
    number = counts[np.arange(len(counts)), twins.argmax(axis=1), :1]
    alike = np.all(~twins | (counts[..., 0] == number), axis=1)
    return twins & (alike & (twins.sum(axis=1) <= valid.sum(axis=1) // 4))[:, None]


def _height(total: Floats, valid: Bools) -> Floats:
    """Each frame's distance from the median of the valid frames around it, in typical changes."""
    order = np.argsort(~valid, axis=1, kind="stable")  # closes the gaps
    series = np.take_along_axis(np.where(valid, total, np.nan), order, axis=1)
    padded = np.pad(series, ((0, 0), (REACH, REACH)), constant_values=np.nan)
    around = np.sort(sliding_window_view(padded, 2 * REACH + 1, axis=1), axis=-1)
    middle = (np.isfinite(around).sum(axis=-1, keepdims=True) - 1) // 2
    median = np.take_along_axis(around, middle, axis=-1)[..., 0]

    change = np.abs(np.diff(series))
    typical = _typical(np.nan_to_num(change), np.isfinite(change))[:, None]
    # Calm and rough seeing alternate, so a spike must also exceed the spread of its neighbours.
    quartiles = np.take_along_axis(around, np.concatenate([middle - 1, middle + 1], -1), axis=-1)
    nearby = np.abs(quartiles - median[..., None]).min(axis=-1)
    scale = np.maximum(np.maximum(typical, nearby), LEAST_CHANGE * np.abs(median))
    height = np.zeros_like(total)
    # A pixel that mostly repeats one value has no typical change, and so no spikes.
    ratio = np.divide(np.abs(series - median), scale, out=np.zeros_like(total), where=typical > 0)
    np.put_along_axis(height, order, ratio, axis=1)
    return height


def _typical(values: Floats, counted: Bools) -> Floats:
    """The 68th percentile of the `values` that are `counted`; the others hold 0."""
    place = values.shape[1] - 1 - (0.32 * counted.sum(axis=1, keepdims=True)).astype(int)
    return np.take_along_axis(np.sort(values, axis=1), place, axis=1)[:, 0]
