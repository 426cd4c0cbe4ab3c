"""The counts in a box of pixels: what a task is given."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box
from subnyquist.demodulators.flags import Flag


class Piece(NamedTuple):
    box: Box
    counts: Floats
    """(pixels..., exposure, beam)"""
    error: Floats | None
    """It has the same axes, with a length of 1 where it is constant."""
    spoilt: np.ndarray | None = None
    """Each pixel's flags for what was left out before binning or alignment."""

    def cut(self, box: Box) -> "Piece":
        at, error = blocks.within(box, self.box), self.error
        if error is not None:
            sides = zip(at, error.shape, strict=False)
            error = error[tuple(side if size > 1 else slice(None) for side, size in sides)]
        return Piece(box, self.counts[at], error, None if self.spoilt is None else self.spoilt[at])

    def group(self, at: tuple[int, ...]) -> "Piece":
        """The counts at this index of the leading axes, with an error for each."""
        error = None if self.error is None else np.broadcast_to(self.error, self.counts.shape)[at]
        return Piece(self.box[len(at) :], self.counts[at], error)


def with_causes(flag: np.ndarray, spoilt: np.ndarray) -> np.ndarray:
    """`flag`, with the reason that frames were made NaN in place of the mere fact."""
    lacking = (flag & (Flag.MISSING_FRAMES | Flag.NO_SOLUTION) > 0) & (spoilt > 0)
    return np.where(lacking, flag & ~int(Flag.MISSING_FRAMES) | spoilt, flag)


def joined(box: Box, parts: Sequence[Piece]) -> Piece:
    """The piece that `parts` tile. Their errors must be spelt out."""

    def whole(arrays: Sequence[np.ndarray]) -> np.ndarray:
        out = np.empty(blocks.shape_of(box) + arrays[0].shape[len(box) :], arrays[0].dtype)
        for part, array in zip(parts, arrays, strict=True):
            out[blocks.within(part.box, box)] = array
        return out

    _, counts, errors, spoilt = zip(*parts, strict=True)
    return Piece(box, whole(counts), None if errors[0] is None else whole(errors), whole(spoilt))
