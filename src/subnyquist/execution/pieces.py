"""The counts in a box of pixels, as plain arrays: what each stage takes and gives."""

from typing import Any, NamedTuple

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.blocks import Box


class Piece(NamedTuple):
    """The counts of some pixels.

    Attributes:
        box: where they lie. It is empty if they are only a list, with a row for each.
        counts: (pixels..., exposure, beam).
        error: that of the counts. It has the same axes, with a length of 1 where it is constant.
        spoilt: each pixel's flags for what earlier stages have left out.
    """

    box: Box
    counts: Floats
    error: Floats | None = None
    spoilt: Ints | int = 0

    def cut(self, box: Box) -> "Piece":
        def inside(values: Any) -> Any:
            sides = zip(blocks.within(box, self.box), np.shape(values), strict=False)
            at = tuple(side if size > 1 else slice(None) for side, size in sides)
            return values[at] if at else values

        return Piece(box, *map(inside, self[1:]))

    def rows(self, pixels: tuple) -> "Piece":
        """The `pixels`, which index the counts, as a list in double precision."""

        def listed(values: Floats) -> Floats:
            chosen = np.broadcast_to(values, self.counts.shape)[pixels]
            return chosen.astype(float, order="C").reshape(-1, *self.counts.shape[-2:])

        return Piece((), listed(self.counts), None if self.error is None else listed(self.error))

    @staticmethod
    def of_rows(box: Box, *lists: "Piece") -> "Piece":
        """The pixels of the `lists`, one after another, in the shape of the `box` if it has one."""

        def joined(*arrays: Any) -> Any:
            if not np.ndim(arrays[0]):
                return arrays[0]
            return np.concatenate(arrays).reshape(
                *blocks.shape_of(box) or [-1], *arrays[0].shape[1:]
            )

        return Piece(box, *map(joined, *(each[1:] for each in lists)))
