"""Writing an observation a few frames at a time, in a layout that is quick to read by pixel."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.files.results import write_as

DIMS = ("y", "x", "exposure", "beam")
BUFFER_VALUES = 16_000_000
"""Of each variable, held in memory before they are written."""
CHUNK_VALUES = 32_000


@contextmanager
def created(
    outline: xr.Dataset, names: Sequence[str], shape: tuple[int, int], path: Path
) -> Iterator[list[netCDF4.Variable]]:
    """Write `outline`, and add the variables `names`, which are NaN until they are filled.

    Their dimensions are the scan's, if any, and then `DIMS`. Frames come one by one, and are read
    back as each pixel's whole series. So a chunk is a small tile, over as many frames as memory
    holds: each is written once, and a reader of a few pixels skips the others.
    """
    scan = list(map(str, outline["step_time"].dims))
    total = outline.sizes["exposure"]
    held = _even_part(total, BUFFER_VALUES // (2 * math.prod(shape)))
    rows = _even_part(shape[0], math.isqrt(CHUNK_VALUES // (2 * held)))
    columns = _even_part(shape[1], CHUNK_VALUES // (2 * held * rows))
    chunk = [1] * len(scan) + [rows, columns, held, 2]
    linked = [str(name) for name, coord in outline.coords.items() if coord.dims != (name,)]

    write_as("netcdf", outline, path)
    with netCDF4.Dataset(path, "a") as file:
        for dim, size in zip(DIMS, (*shape, total, 2), strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        for name in names:
            file.createVariable(name, "f4", (*scan, *DIMS), chunksizes=chunk, fill_value=np.nan)
            file[name].setncatts(attributes(name) | {"coordinates": " ".join(linked)})
        yield [file[name] for name in names]


def attributes(name: str) -> dict[str, str]:
    return {"long_name": name.replace("_", " "), "units": "count"}


def fill(
    variables: list[netCDF4.Variable], burst: Sequence[int], exposures: Iterable[list[Floats]]
) -> None:
    """Write the `burst` with that index. Each exposure has an array (beam, y, x) for a variable."""
    held = int(variables[0].chunking()[-2])
    start = 0
    in_single_precision = (np.array(arrays, np.float32) for arrays in exposures)
    while batch := list(islice(in_single_precision, held)):
        for number, variable in enumerate(variables):
            frames = np.stack([arrays[number] for arrays in batch])
            variable[*burst, :, :, start : start + len(batch)] = frames.transpose(2, 3, 0, 1)
        start += held


def _even_part(size: int, limit: int) -> int:
    """At most `limit`, and such that the last part of `size` is about as large as the others."""
    return math.ceil(size / math.ceil(size / max(limit, 1)))
