"""Aligning a series of frames by the sum of their beams, as `register` asks.

`shifts` is (exposure, registered axis), in pixels: each frame is moved by its shift. Within this
module, *frames* are (exposure, registered axes..., other pixel axes..., beam).
"""

import warnings
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import ndimage

from subnyquist.core import blocks, registration
from subnyquist.core import shifts as images
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.blocks import Box, Sizes
from subnyquist.core.errors import warn
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.execution.pieces import Piece
from subnyquist.execution.solving import readable

MAX_SHIFT = 32
"""No frame is moved by more pixels than this. It bounds the margin that a tile must read."""
SAMPLE_PIXELS = 4096
"""The shifts are measured on a sample of this many pixels, with each wavelength counted."""
SAMPLE_SIDE = 96
"""The sample is at least this long along each registered axis, even if that makes it larger."""
HOT = 5.0
"""A hot pixel stands out of its neighbours by over this many times its own rms in time."""
FILLED_ERROR = 5.0
"""A count that was filled in from its neighbours is given this many times their error."""


@dataclass(frozen=True)
class Aligner:
    """Measures the shifts of a group's frames, and applies them to any box of its pixels.

    Attributes:
        group: the sizes of the group's dimensions, which are the last pixel axes of every box.
    """

    method: Method
    channels: Channels
    group: Sizes

    @property
    def axes(self) -> dict[int, int]:
        """Each registered axis of a box, counted from its end, and the group's size along it."""
        dims = [*self.group]
        return {dims.index(dim) - len(dims): self.group[dim] for dim in self.method.register}

    def sample(self, box: Box) -> Box:
        """The middle of the group in `box`, on which its shifts are measured."""
        widths = list(blocks.cubic_shape(SAMPLE_PIXELS, blocks.shape_of(box)))
        for axis, size in self.axes.items():
            widths[axis] = min(max(widths[axis], SAMPLE_SIDE), size)
        return blocks.middle(widths, box)

    def around(self, box: Box, shift: float = MAX_SHIFT) -> Box:
        """The box of all the pixels that are read to move those of `box` by up to `shift`."""
        sides = list(box)
        margin = int(shift) + 2 * images.REACH + 1
        for axis, size in self.axes.items():
            sides[axis] = slice(
                max(box[axis].start - margin, 0), min(box[axis].stop + margin, size)
            )
        return tuple(sides)

    def find_shifts(self, sample: Piece) -> Floats:
        """The shifts, with zero mean, that align the half-sums of the `sample`.

        A frame that is mostly missing, or has lost the scene, gets NaN. It is then left out.
        """
        axes = len(self.axes)
        frames = np.einsum("j...b,jb->j...", self._screened(sample)[0], 0.5 / self.channels.gain)
        shifts = np.zeros((len(frames), axes))
        present = np.isfinite(frames).reshape(len(frames), -1).mean(axis=1)
        seen = present > present.max() / 2
        if seen.any():
            shifts[~seen] = np.nan
            filled = np.array([images.fill(frame, axes) for frame in frames[seen]])
            found = registration.follow(registration.channels_first(filled, axes))
            shifts[seen] = np.clip(found - np.nanmean(found, axis=0), -MAX_SHIFT, MAX_SHIFT)
        lost = np.isnan(shifts[seen, 0]).sum()
        if lost:
            warn(
                f"register lost the scene in {lost} of {len(frames)} frames, which were left out: "
                "it moved too far, or faded. Their frame_shift is NaN"
            )
        return shifts

    def aligned(self, piece: Piece, box: Box, shifts: Floats) -> Piece:
        """The pixels of `box`, with each frame moved by its shift.

        Spoilt values are found first, and filled in for the move. Their flags move with them.
        """
        largest = np.nanmax(np.abs(shifts), axis=0)
        piece = piece.cut(self.around(box, largest.max()))
        frames, flag = self._screened(piece)
        moved = np.empty(piece.counts.shape)
        self._frames(moved)[:] = list(map(_move, frames, shifts))

        error = piece.error
        if error is not None:
            stated = self._frames(np.broadcast_to(error, moved.shape))
            error = np.empty_like(moved)
            self._frames(error)[:] = list(map(_move_error, stated, np.isfinite(frames), shifts))

        # A pixel that got a NaN takes the flags of all the pixels that it may have come from.
        reach = 2 * np.ceil(largest).astype(int) + 1
        spoilt = np.isnan(moved).any(axis=(-2, -1)) * sum(
            bit * ndimage.maximum_filter(flag & bit > 0, reach, axes=[*self.axes])
            for bit in (Flag.MISSING_FRAMES, Flag.OUTLIERS, Flag.SATURATED)
        )
        spoilt |= piece.spoilt | Flag.BORDER * self._border(piece.box, shifts)
        return Piece(piece.box, moved, error, spoilt).cut(box)

    def _frames(self, values: np.ndarray) -> np.ndarray:
        """A view of `values` (pixels..., exposure, beam) with the axes in the order of *frames*."""
        return np.moveaxis(values, np.array([0, *self.axes]) - 2, range(len(self.axes) + 1))

    def _screened(self, piece: Piece) -> tuple[Floats, np.ndarray]:
        """The frames with NaN in each spoilt value and hot pixel, and the pixels' flags."""
        sound, flag = readable(self.method, self.channels, piece)
        frames = self._frames(np.where(sound[..., None], piece.counts, np.nan)).astype(float, "C")
        if self.method.reject_outliers:
            hot = hot_pixels(frames, len(self.axes))
            frames[:, hot] = np.nan
            self._frames(flag[..., None, None])[0, hot] |= Flag.OUTLIERS
        return frames, flag

    def _border(self, box: Box, shifts: Floats) -> Bools:
        """The pixels of `box` that, in any frame, take their light from beyond the edge."""
        places = np.ogrid[box]
        beyond = [
            (places[axis] < np.nanmax(along) - 1e-6)
            | (places[axis] > size - 1 + np.nanmin(along) + 1e-6)
            for (axis, size), along in zip(self.axes.items(), shifts.T, strict=True)
        ]
        return reduce(np.logical_or, beyond)


def hot_pixels(frames: Floats, axes: int) -> Bools:
    """The pixels that stand out of the mean image of either beam, by far more than they vary.

    Once the frames are aligned, such a pixel would wander through the scene, and ring.
    """
    with warnings.catch_warnings(action="ignore"):  # of a pixel with no value in any frame
        mean = np.nanmean(frames, axis=0)
        variance = np.nanvar(frames, axis=0)
    return np.any(
        images.hot_excess(images.fill(mean, axes), axes) ** 2 > HOT**2 * variance, axis=-1
    )


def _move(frame: Floats, shift: Floats) -> Floats:
    """One frame, moved by its `shift`; all NaN if that is NaN.

    A NaN in the frame is filled in for the move. The pixels that it then overlaps become NaN.
    """
    if np.isnan(shift).any():
        return np.nan * frame
    gaps = np.isnan(frame)
    if not gaps.any():
        return images.move(frame, shift)
    moved = images.move(images.inpaint(frame, len(shift)), shift)
    return np.where(images.move_mask(gaps, shift), np.nan, moved)


def _move_error(error: Floats, sound: Bools, shift: Floats) -> Floats:
    """The errors of a moved frame. Counts that are not `sound` were filled in, and less well."""
    variance = np.where(sound, np.square(error, dtype=float), np.nan)
    shift = np.nan_to_num(shift)
    corner = variance[(slice(1),) * len(shift)]
    if np.all(variance == corner):  # one pixel stands for the whole image
        return np.broadcast_to(np.sqrt(images.move_variance(corner, shift)), error.shape)
    variance = np.where(sound, variance, FILLED_ERROR**2 * images.fill(variance, len(shift)))
    return np.sqrt(images.move_variance(variance, shift))
