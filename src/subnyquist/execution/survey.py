"""The faults of a whole series, found before it is binned or cut into windows of time.

Either would hide some. A bin's mean shows no ceiling. And the windows that follow a lost frame
each fit the stated cycle, only with another Stokes vector.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.arrays import Ints
from subnyquist.core.blocks import Box
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.interface import Method
from subnyquist.execution import solving, tasks
from subnyquist.execution.pieces import Piece
from subnyquist.execution.request import Request
from subnyquist.screening import sequence, series
from subnyquist.screening.series import Faults


@dataclass
class Survey:
    """The faults of a `request` that holds a whole series. Each group is judged only once."""

    request: Request
    call: tasks.Call
    has_windows: bool
    _found: dict[tuple[int, ...], Faults] = field(default_factory=dict)

    def faults(self, window: slice | None, box: Box) -> Faults:
        """Those of the pixels in `box`, during the exposures of a `window`, or during all."""
        corner = tuple(side.start for side in box)
        if corner not in self._found:
            self._found[corner] = self._of(box) if self.request.screened else Faults()
        found = self._found[corner]
        return self.call(partial(Faults.during, window=window), found) if window else found

    def _of(self, box: Box) -> Faults:
        request = self.request
        found = Faults()
        single = replace(request, bins={})
        if request.bins and single.group:
            pixels = tasks.pixels_in(request, box)
            found = self._of_group(single, tuple(pixels[dim] for dim in single.axes), found)
        # Bins are judged as well, since they show a weak polarization that no single pixel does.
        if request.group:
            return self._of_group(request, box, found)
        if not self.has_windows:  # the solve then sees each pixel's whole series, and judges it
            return found
        judge = partial(_sequence_faults, request.method, request.channels)
        parts = [self.call(judge, slab) for slab in self._slabs(request, box, found)]
        return self.call(partial(_of_pixels, blocks.shape_of(box)), found, *parts)

    def _of_group(self, request: Request, box: Box, known: Faults) -> Faults:
        witnesses = [self.call(_witnesses, slab) for slab in self._slabs(request, box, known)]
        return self.call(partial(_judged, request.method, request.channels), known, *witnesses)

    def _slabs(self, request: Request, box: Box, known: Faults) -> Iterator[Piece]:
        for slab in blocks.boxes(box, tasks.slab_pixels(request)):
            yield tasks.read(request, self.call, slab, known)


def _witnesses(piece: Piece) -> Piece:
    return piece.rows(series.witnesses(piece.counts))


def _judged(method: Method, channels: Channels, known: Faults, *witnesses: Piece) -> Faults:
    _, counts, error, _ = Piece.of_rows((), *witnesses)
    with solving.one_thread():
        return series.judge(method, channels, counts, error, known)


def _sequence_faults(method: Method, channels: Channels, piece: Piece) -> Ints:
    """The flag and the first wrong frame, as two rows with a value for each pixel."""
    (batch, alive, _), _ = solving.prepare(method, channels, piece, screened=True)
    found = np.zeros((2, len(alive)), int)
    with solving.one_thread():
        found[:, alive] = sequence.sequence_faults(channels, batch)[:2]
    return found


def _of_pixels(shape: tuple[int, ...], known: Faults, *parts: Ints) -> Faults:
    flag, start = np.hstack(parts).reshape(2, *shape)
    return known if known.flag else replace(known, flag=flag, start=start)
