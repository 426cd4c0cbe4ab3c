"""The faults of a whole series, sought first in its single pixels and then in its bins.

Binning alone would hide clipping, since a bin's mean shows no ceiling. Windows of time would hide a
lost frame: each of the later windows fits the stated cycle, only with another Stokes vector.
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
from subnyquist.execution import solving
from subnyquist.execution.pieces import Piece
from subnyquist.execution.reader import Reader
from subnyquist.screening import sequence, series, witnesses
from subnyquist.screening.series import Faults


@dataclass
class Survey:
    """The faults of the whole series that the `reader` reads. Each group is judged only once."""

    reader: Reader
    has_windows: bool = False
    _found: dict[tuple[int, ...], Faults] = field(default_factory=dict)

    def faults(self, window: slice | None, box: Box) -> Faults:
        """Those of the pixels in `box`, during the exposures of a `window`, or during all."""
        corner = tuple(side.start for side in box)
        if corner not in self._found:
            self._found[corner] = self._of(box) if self.reader.request.screened else Faults()
        found = self._found[corner]
        return self.reader.call(partial(Faults.during, window=window), found) if window else found

    def _of(self, box: Box) -> Faults:
        reader = self.reader
        request = reader.request
        found = Faults()
        unbinned = replace(request, bins={})
        if request.bins and unbinned.group:
            pixels = reader.pixels_in(box)
            unbinned_box = tuple(pixels[dim] for dim in unbinned.axes)
            found = self._of_group(Reader(unbinned, reader.call), unbinned_box, found)
        # Bins are judged as well, since they show a weak polarization that no single pixel does.
        if request.group:
            return self._of_group(reader, box, found)
        if not self.has_windows:  # the solve then sees each pixel's whole series, and judges it
            return found
        judge = partial(_sequence_faults, request.method, request.channels)
        parts = [reader.call(judge, slab) for slab in self._slabs(reader, box, found)]
        return reader.call(partial(_of_pixels, blocks.shape_of(box)), found, *parts)

    def _of_group(self, reader: Reader, box: Box, known: Faults) -> Faults:
        channels = reader.request.channels
        best = None
        for slab in self._slabs(reader, box, known):
            best = reader.call(partial(_best_so_far, channels), slab, best)
        return reader.call(partial(_judged, reader.request.method, channels), known, best)

    def _slabs(self, reader: Reader, box: Box, known: Faults) -> Iterator[Piece]:
        """A series that is cut into windows may be very long, so it is read in smaller slabs."""
        for slab in blocks.boxes(box, reader.slab_pixels // (4 if self.has_windows else 1)):
            yield reader.read(slab, known)


def _best_so_far(channels: Channels, slab: Piece, earlier: Piece | None) -> Piece:
    """The witnesses among those of a `slab`, and those of the `earlier` slabs."""
    found = slab.rows(witnesses.chosen(channels, slab.counts))
    both = found if earlier is None else Piece.of_rows((), earlier, found)
    return both.rows(witnesses.best(both.counts))


def _judged(method: Method, channels: Channels, known: Faults, best: Piece) -> Faults:
    with solving.one_thread():
        return series.judge(method, channels, best.counts, best.error, known)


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
