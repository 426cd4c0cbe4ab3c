"""Cutting a large array into pieces that fit in memory."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, product

from subnyquist.core.arrays import Ints

Block = dict[Hashable, slice]
Sizes = Mapping[Hashable, int]
Dims = tuple[Hashable, ...]
Box = tuple[slice, ...]
"""A block of a plain array: a slice, with its start and stop, for each leading axis."""

BATCH_VALUES = 500_000
"""Values that are worked on at once. Their 4 MB is little memory, and far outweighs a call."""


def blocks(sizes: Mapping[Hashable, int], limit: int) -> Iterator[Block]:
    """The `boxes` of a whole array, by the names of its dimensions."""
    return (dict(zip(sizes, box, strict=True)) for box in boxes(whole(sizes.values()), limit))


def boxes(box: Box, limit: int) -> Iterator[Box]:
    """Boxes of at most `limit` elements (at least one) that tile `box`, contiguous in C order."""
    return product(*map(split, box, c_shape(limit, shape_of(box))))


def c_shape(elements: int, sizes: Sequence[int]) -> tuple[int, ...]:
    """The largest shape of at most so many `elements` that is contiguous in C order."""
    return tuple(
        min(size, max(elements // math.prod(sizes[axis + 1 :]), 1))
        for axis, size in enumerate(sizes)
    )


def cubic_shape(elements: int, sizes: Sequence[int]) -> tuple[int, ...]:
    """The most nearly cubic shape of about this many `elements` that fits in `sizes`."""
    shape = list(sizes)
    room = float(elements)
    for done, axis in enumerate(sorted(range(len(sizes)), key=lambda axis: sizes[axis])):
        shape[axis] = min(sizes[axis], max(round(room ** (1 / (len(sizes) - done))), 1))
        room /= shape[axis]
    return tuple(shape)


def split(side: slice, limit: int) -> list[slice]:
    """The fewest near-equal slices of at most `limit` that tile `side`."""
    size = side.stop - side.start
    count = math.ceil(size / limit)
    edges = [side.start + i * size // count for i in range(count)]
    return [slice(*ends) for ends in pairwise([*edges, side.stop])]


def in_parts(rows: Ints, size: int) -> list[Ints]:
    """Consecutive parts of `rows`, each of this `size` (at least 1) but the last."""
    size = max(size, 1)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def whole(sizes: Iterable[int]) -> Box:
    return tuple(slice(0, size) for size in sizes)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def within(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of the `outer` one."""
    return tuple(
        slice(side.start - outer_side.start, side.stop - outer_side.start)
        for side, outer_side in zip(box, outer, strict=True)
    )


def middle(shape: Sequence[int], box: Box) -> Box:
    """A box of `shape` in the middle of `box`."""
    starts = [(side.start + side.stop - width) // 2 for width, side in zip(shape, box, strict=True)]
    return tuple(slice(start, start + width) for start, width in zip(starts, shape, strict=True))
