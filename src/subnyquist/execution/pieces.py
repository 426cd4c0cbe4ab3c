"""The counts in a box of pixels, as plain arrays: what each stage takes and gives."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from subnyquist.core import blocks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box
from subnyquist.core.errors import reading
from subnyquist.observation.dataset import FRAME


class Piece(NamedTuple):
    box: Box
    counts: Floats
    """(pixels..., exposure, beam)"""
    error: Floats | None
    """It has the same axes, with a length of 1 where it is constant."""
    spoilt: np.ndarray | int = 0
    """Each pixel's flags for what earlier stages have left out."""

    def cut(self, box: Box) -> "Piece":
        def inside(values: Any) -> Any:
            sides = zip(blocks.within(box, self.box), np.shape(values), strict=False)
            at = tuple(side if size > 1 else slice(None) for side, size in sides)
            return values[at] if at else values

        return Piece(box, *map(inside, self[1:]))


def values_in(array: xr.DataArray | None, dims: Sequence[Hashable], box: Box) -> Any:
    """The part of the counts or their errors in `box`, along `dims`. Dask arrays stay lazy."""
    if array is None:
        return None
    part = array.variable.isel(dict(zip(dims, box, strict=True)), missing_dims="ignore")
    with reading():
        return xr.Variable(part.dims, part.data).set_dims((*dims, *FRAME)).data


def joined(box: Box, *parts: Piece) -> Piece:
    """The piece that `parts` tile. Their errors and flags must be spelt out for each pixel."""

    def whole(*arrays: Any) -> Any:
        if arrays[0] is None:
            return None
        out = np.empty(blocks.shape_of(box) + arrays[0].shape[len(box) :], arrays[0].dtype)
        for part, array in zip(parts, arrays, strict=True):
            out[blocks.within(part.box, box)] = array
        return out

    return Piece(box, *map(whole, *(part[1:] for part in parts)))
