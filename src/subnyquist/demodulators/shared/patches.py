"""Where the patches lie. They overlap, and their results are blended, so that no seams show."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box, cubic_shape

Shape = tuple[int, ...]

PATCH_PIXELS = 40 * 40
"""The usual size of a patch.

A larger one has more windows to measure the seeing with, but the seeing is the same only over a few
arcseconds.
"""
WHOLE_FIELD = 64 * 64
"""A field of up to this many pixels is one patch, which saves the overlaps."""
OVERLAP = 5
"""The fewest pixels that neighbouring patches have in common."""


def usual_shape(sizes: Sequence[int]) -> Shape:
    """The patch for a field of these `sizes`, unless the user chooses one."""
    return tuple(sizes) if math.prod(sizes) <= WHOLE_FIELD else cubic_shape(PATCH_PIXELS, sizes)


def touching(core: Box, shape: Shape, sizes: Sequence[int]) -> Iterator[Box]:
    """The patches that overlap `core`. Their places depend on the whole field's `sizes` alone."""
    return product(*map(_spans, core, shape, sizes))


def extent(core: Box, shape: Shape, sizes: Sequence[int]) -> Box:
    """The least box that holds every patch `touching` the `core`."""
    return tuple(slice(spans[0].start, spans[-1].stop) for spans in map(_spans, core, shape, sizes))


def taper(shape: Shape) -> Floats:
    """Each pixel's weight in the blend: sin² along each axis, which is nearly 0 at the edges."""
    sides = [np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2 for width in shape]
    return reduce(np.multiply.outer, sides)


def _spans(core: slice, width: int, size: int) -> list[slice]:
    """Along one axis of this `size`: the extents of the patches that touch `core`.

    The axis is covered with the fewest evenly spaced patches that still overlap.
    """
    overlap = min(width / 2, OVERLAP)
    count = math.ceil((size - width) / max(width - overlap, 1)) + 1
    starts = np.linspace(0, size - width, count).round().astype(int)
    near = starts[(starts < core.stop) & (starts + width > core.start)]
    return [slice(start, start + width) for start in near.tolist()]
