"""Series of frames to observations: in memory, in a file each, or all in one file as a scan."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Sizes
from subnyquist.files.atomic import require_room, scratch
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf import open_netcdf
from subnyquist.files.regions import Region
from subnyquist.files.results import extended, write_as
from subnyquist.frames import outline, summary
from subnyquist.frames.cameras import Calibrations, cameras_for
from subnyquist.frames.series import Series
from subnyquist.frames.stacking import Stack
from subnyquist.observation.bursts import Labels

DIMS = ("y", "x", "exposure", "beam")
BUFFER_VALUES = 16_000_000
"""This many values of each variable are held in memory before they are written."""
CHUNK_VALUES = 32_000
"""The values in one chunk of the NetCDF file, which is the least that a reader can fetch."""


@dataclass(frozen=True)
class Stacker:
    """What all the series of a night share. Each method also returns its lines of the summary."""

    beams: Sequence[Region]
    calibrations: list[Calibrations]
    variables: Sequence[str]
    """`counts`, and `counts_error` if the gain is known."""
    split: Sequence[str]
    align: bool

    def load(self, series: Series, name: str) -> tuple[xr.Dataset, list[str]]:
        stack = self._stack(series)
        observation = outline.of_series(series, self.beams).assign_attrs(stack.removed)
        arrays = _gathered(stack.exposures(), len(series.rows), self._frame)
        for variable, array in zip(self.variables, arrays, strict=True):
            observation[variable] = _described(variable, DIMS, array)
        return observation, summary.of_stack(stack, name)

    def write(self, scan: Mapping[Labels, Series], output: Path, part: Path) -> list[str]:
        """A few frames at a time, to the scratch file `part`, which is to become `output`.

        One series with no labels is an ordinary observation.
        """
        bare = (
            outline.of_series(scan[()], self.beams)
            if () in scan
            else outline.of_scan(scan, self.split, self.beams)
        )
        dims = bare["step_time"].dims
        sizes: Sizes = dict(
            zip(DIMS, (*self.beams[0].shape, bare.sizes["exposure"], 2), strict=True)
        )
        chunk = _chunk(*sizes.values())
        empty = np.empty([0] * (len(dims) + len(DIMS)), np.float32)
        variables = {name: _described(name, (*dims, *DIMS), empty) for name in self.variables}
        kind = format_of(output)
        values = math.prod(self._frame) * sum(len(series.rows) for series in scan.values())
        require_room(output.parent, 4 * values * (1 if kind == "netcdf" else 3))

        lines = [
            f"{output}: a scan over {', '.join(f'{bare.sizes[d]} of {d}' for d in dims)}"
        ] * bool(dims)
        with ExitStack() as files:
            store = part if kind == "netcdf" else files.enter_context(scratch(output))
            storage = {"chunksizes": [1] * len(dims) + chunk, "fill_value": np.nan}
            with extended(bare, variables, sizes, store, **storage) as file:
                for labels, series in scan.items():
                    stack = self._stack(series)
                    place = dict(zip(dims, labels, strict=True))
                    self._fill(file, [bare.indexes[dim].get_loc(place[dim]) for dim in dims], stack)
                    name = ", ".join(f"{dim} {label}" for dim, label in place.items())
                    lines += summary.of_stack(stack, name or output)
                # A scan's history has each burst's alignment.
                file.setncatts({"history": "\n".join(lines)} if dims else stack.removed)
            if kind != "netcdf":
                with open_netcdf(store) as stored:
                    write_as(kind, stored, part)
        return lines

    @property
    def _frame(self) -> tuple[int, ...]:
        """The shape (variable, y, x, beam) of one exposure."""
        return len(self.variables), *self.beams[0].shape, 2

    def _stack(self, series: Series) -> Stack:
        return Stack(series, cameras_for(series, self.calibrations, self.split), self.align)

    def _fill(self, file: netCDF4.Dataset, burst: list[int], stack: Stack) -> None:
        """Write the `burst` with that index, as many frames at a time as a chunk holds."""
        held = int(file["counts"].chunking()[-2])
        total = len(stack.series.rows)
        exposures = stack.exposures()
        for start in range(0, total, held):
            count = min(held, total - start)
            arrays = _gathered(islice(exposures, count), count, self._frame)
            for name, array in zip(self.variables, arrays, strict=True):
                file[name][*burst, :, :, start : start + count] = array


def _gathered(exposures: Iterable[Floats], count: int, frame: tuple[int, ...]) -> Floats:
    """(variable, y, x, exposure, beam), in single precision."""
    arrays = np.empty((count, *frame), np.float32)
    for slot, exposure in enumerate(exposures):
        arrays[slot] = exposure.transpose(0, 2, 3, 1)
    return np.moveaxis(arrays, 0, -2)


def _described(name: str, dims: tuple, values: Floats) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": name.replace("_", " "), "units": "count"})


def _chunk(rows: int, columns: int, exposures: int, beams: int) -> list[int]:
    """Frames come one by one, and are read back as each pixel's whole series.

    So a chunk is a small tile, over as many frames as memory holds. Each is written once, and a
    reader of a few pixels skips the others.
    """
    held = _even_part(exposures, BUFFER_VALUES // (beams * rows * columns))
    pixels = CHUNK_VALUES // (beams * held)
    height = _even_part(rows, math.isqrt(pixels))
    return [height, _even_part(columns, pixels // height), held, beams]


def _even_part(size: int, limit: int) -> int:
    """At most `limit`, and such that the last part of `size` is about as large as the others."""
    return math.ceil(size / math.ceil(size / max(limit, 1)))
