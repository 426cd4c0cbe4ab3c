"""Aligning a series of frames by the sum of their beams, as `register` asks.

Arrays are (pixel dimensions..., exposure, beam or component), and `axes` are the registered ones.
`shifts` is (exposure, axis), in pixels: each frame is moved by its shift.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from subnyquist.core import blocks, registration
from subnyquist.core import shifts as images
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.blocks import Box, Sizes
from subnyquist.core.notices import warn
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.execution.pieces import Piece
from subnyquist.execution.solving import readable

MAX_SHIFT = 32
"""Pixels. It bounds the margin that a tile must read."""
SAMPLE_PIXELS = 4096
SAMPLE_SIDE = 96
"""Pixels of the sample along each registered axis."""
HOT = 5.0
"""A hot pixel's least excess, over its scatter in time."""
FILLED_ERROR = 5.0
"""The error of a count that was filled in from its neighbours, over theirs."""


def sample(method: Method, group: Sizes) -> Box:
    """The middle of a group, on which its shifts are measured."""
    shape = blocks.cubic_shape(SAMPLE_PIXELS, [*group.values()])
    widths = [
        min(max(width, SAMPLE_SIDE), size) if dim in method.register else width
        for (dim, size), width in zip(group.items(), shape, strict=True)
    ]
    return blocks.middle(widths, blocks.whole([*group.values()]))


def around(box: Box, method: Method, sizes: Sizes, shift: float) -> Box:
    """All that aligning may read for the pixels of `box`, whose last axes have these `sizes`."""
    sides = list(box)
    margin = int(shift) + 2 * images.REACH + 1
    for dim, axis in zip(method.register, _axes(method, box, sizes), strict=True):
        side = box[axis]
        sides[axis] = slice(max(side.start - margin, 0), min(side.stop + margin, sizes[dim]))
    return tuple(sides)


def aligned(
    method: Method, channels: Channels, piece: Piece, box: Box, group: Sizes, shifts: Floats
) -> Piece:
    """The pixels of `box`, with each frame moved by its shift.

    Spoilt values are found first, and filled in for the move. Their flags go as far as they can.
    """
    largest = np.nanmax(np.abs(shifts), axis=0)
    axes = _axes(method, box, group)
    piece = piece.cut(around(box, method, group, largest.max()))
    counts, flag = _screened(method, channels, piece, axes)
    reach = np.ones(len(box), int)
    reach[axes] = 2 * np.ceil(largest) + 1
    spoilt = sum(
        bit * ndimage.maximum_filter(flag & bit > 0, reach)
        for bit in (Flag.MISSING_FRAMES, Flag.OUTLIERS, Flag.SATURATED)
    )
    moved = align(counts, shifts, axes)
    spoilt *= np.isnan(moved).any(axis=(-2, -1))
    beyond = border([*group.values()], shifts, [[*group].index(dim) for dim in method.register])
    spoilt |= piece.spoilt | Flag.BORDER * beyond[piece.box[-len(group) :]]
    error = piece.error
    if error is not None:
        error = align_error(np.broadcast_to(error, counts.shape), np.isfinite(counts), shifts, axes)
    return Piece(piece.box, moved, error, spoilt).cut(box)


def _axes(method: Method, box: Box, sizes: Sizes) -> list[int]:
    """The registered axes of a `box` whose last dimensions are those of `sizes`."""
    return [len(box) - len(sizes) + [*sizes].index(dim) for dim in method.register]


def _screened(
    method: Method, channels: Channels, piece: Piece, axes: Sequence[int]
) -> tuple[Floats, np.ndarray]:
    """The counts with NaN in each spoilt frame and hot pixel, and the flags that say so."""
    sound, flag = readable(method, channels, piece)
    counts = piece.counts.astype(float, order="C")
    counts[~sound] = np.nan
    if method.reject_outliers:
        hot = hot_pixels(counts, axes)
        counts[hot] = np.nan
        flag[hot] |= Flag.OUTLIERS
    return counts, flag


def find_shifts(method: Method, channels: Channels, sample: Piece, group: Sizes) -> Floats:
    """The shifts, with zero mean, that align the half-sums of the `sample`.

    A frame in which the scene was lost gets NaN, and `align` then leaves it out.
    """
    axes = _axes(method, sample.box, group)
    total = np.mean(_screened(method, channels, sample, axes)[0] / channels.gain, axis=-1)
    frames = _frames(total, axes, -1)
    shifts = np.zeros((len(frames), len(axes)))
    present = np.isfinite(frames).reshape(len(frames), -1).mean(axis=1)
    seen = np.flatnonzero(present > present.max() / 2)
    if not len(seen):
        return shifts
    filled = np.array([images.fill(frames[j], len(axes)) for j in seen])
    found = registration.follow(registration.channels_first(filled, len(axes)))
    shifts[seen] = np.clip(found - np.nanmean(found, axis=0), -MAX_SHIFT, MAX_SHIFT)
    lost = np.isnan(found).any(axis=1).sum()
    if lost:
        warn(
            f"register lost the scene in {lost} of {len(frames)} frames, which were left out: "
            "it moved too far, or faded. Their frame_shift is NaN"
        )
    return shifts


def hot_pixels(counts: Floats, axes: Sequence[int]) -> Bools:
    """The pixels that stand out of the mean image of either beam, by far more than they vary.

    Once the frames are aligned, such a pixel would wander through the scene, and ring.
    """
    known = np.isfinite(counts)
    with np.errstate(invalid="ignore"):
        mean = np.sum(counts, axis=-2, where=known) / known.sum(axis=-2)
        squares = np.sum((counts - mean[..., None, :]) ** 2, axis=-2, where=known)
        scatter = np.sqrt(squares / known.sum(axis=-2))
    image = images.fill(np.moveaxis(mean, axes, range(len(axes))), len(axes))
    excess = np.moveaxis(images.hot_excess(image, len(axes)), range(len(axes)), axes)
    return np.any(excess > HOT * scatter, axis=-1)


def align(values: Floats, shifts: Floats, axes: Sequence[int]) -> Floats:
    """The moved frames. A NaN is filled in, and returns in the pixels that it then overlaps."""
    out = np.empty(values.shape)
    frames, moved = _frames(values, axes, -2), _frames(out, axes, -2)
    for j, shift in enumerate(shifts):
        frame = np.ascontiguousarray(frames[j])
        if np.isnan(shift).any():
            moved[j] = np.nan
        elif (gaps := ~np.isfinite(frame)).any():
            moved[j] = images.move(images.inpaint(frame, len(axes)), shift)
            moved[j][images.move_mask(gaps, shift)] = np.nan
        else:
            moved[j] = images.move(frame, shift)
    return out


def align_error(error: Floats, sound: Bools, shifts: Floats, axes: Sequence[int]) -> Floats:
    """The errors of the moved frames. Counts that are not `sound` were filled in, and less well."""
    shape = error.shape
    corner = tuple(slice(1) if axis in axes else slice(None) for axis in range(error.ndim))
    if sound.all() and np.all(error == error[corner]):  # one pixel stands for the whole image
        error, sound = error[corner], sound[corner]
    out = np.empty(error.shape)
    frames, known, moved = (_frames(each, axes, -2) for each in (error, sound, out))
    for j, shift in enumerate(np.nan_to_num(shifts)):
        variance = np.square(frames[j], dtype=float)
        if not known[j].all():
            around = images.fill(np.where(known[j], variance, np.nan), len(axes))
            variance = np.where(known[j], variance, FILLED_ERROR**2 * around)
        moved[j] = np.sqrt(images.move_variance(variance, shift))
    return np.broadcast_to(out, shape)


def border(sizes: Sequence[int], shifts: Floats, axes: Sequence[int]) -> Bools:
    """The pixels that, in any frame, take their light from beyond the edge."""
    registered = [sizes[axis] for axis in axes]
    beyond = images.outside(registered, np.nanmin(shifts, axis=0))
    beyond = beyond | images.outside(registered, np.nanmax(shifts, axis=0))
    beyond = beyond.reshape(beyond.shape + (1,) * (len(sizes) - len(axes)))
    return np.broadcast_to(np.moveaxis(beyond, range(len(axes)), axes), sizes)


def _frames(values: np.ndarray, axes: Sequence[int], exposure: int) -> np.ndarray:
    """A view with the exposure first, and then the registered axes."""
    return np.moveaxis(values, [exposure, *axes], range(len(axes) + 1))
