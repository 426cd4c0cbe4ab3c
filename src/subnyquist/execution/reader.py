"""The counts of a request, read a slab at a time, and binned if it asks for that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.blocks import Block, Box
from subnyquist.core.errors import reading
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.interface import Method
from subnyquist.execution import binning
from subnyquist.execution.pieces import Piece
from subnyquist.execution.request import Request
from subnyquist.execution.stages import allowing_for
from subnyquist.observation.dataset import FRAME
from subnyquist.screening.series import Faults

SLAB_FRAMES = 5_000_000
"""A *slab* is what is read at once: this many pixels × exposures.

It is large, because a file that is stored frame by frame is passed over for each slab.
"""
SLAB_PIXELS = (4096, 50_000)
"""The fewest and the most pixels in a slab.

A smaller tile would be mostly margin, and the fits of a larger one take much memory.
"""

Call = Callable[..., Any]
"""Calls a function with its arguments: at once, or when a dask graph is computed."""


@dataclass
class Reader:
    """It keeps the last box, so that a small field is read once for its survey and its solve."""

    request: Request
    call: Call
    _last: tuple[Box, Piece] | None = None

    @property
    def slab_pixels(self) -> int:
        return int(np.clip(SLAB_FRAMES // self.request.observation.timing.exposures, *SLAB_PIXELS))

    def read(self, box: Box, faults: Faults) -> Piece:
        """The counts in a `box` of the result. Binning allows for the `faults` of single pixels."""
        if self._last is None or self._last[0] != box:
            self._last = box, self._bins(box, faults) if self.request.bins else self._pixels(box)
        return self._last[1]

    def pixels_in(self, box: Box) -> Block:
        """The single pixels that make up a `box` of bins."""
        pixels = {}
        for dim, side in zip(self.request.axes, box, strict=True):
            width = self.request.bins.get(dim, 1)
            pixels[dim] = slice(side.start * width, side.stop * width)
        return pixels

    def _bins(self, box: Box, faults: Faults) -> Piece:
        request = self.request
        widths = [request.bins.get(dim, 1) for dim in request.axes]
        binned = partial(_binned, request.method, request.channels, widths)
        per_slab = SLAB_FRAMES // (request.observation.timing.exposures * math.prod(widths))
        parts = [
            self.call(binned, self._pixels(slab), faults) for slab in blocks.boxes(box, per_slab)
        ]
        return self.call(partial(Piece.of_rows, box), *parts)

    def _pixels(self, box: Box) -> Piece:
        """The counts of all the pixels in a `box` of bins. Dask arrays stay lazy."""
        pixels = self.pixels_in(box)
        observation = self.request.observation
        arrays = []
        for array in (observation.counts, observation.counts_error):
            if array is not None:
                part = array.variable.isel(pixels, missing_dims="ignore")
                with reading():
                    arrays.append(part.copy(data=part.data).set_dims((*pixels, *FRAME)).data)
        return self.call(partial(Piece, box), *arrays)


def _binned(
    method: Method, channels: Channels, widths: list[int], piece: Piece, faults: Faults
) -> Piece:
    method, piece = allowing_for(faults, method, piece)
    return binning.binned(method, channels, widths, piece)
