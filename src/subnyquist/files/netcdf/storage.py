"""NetCDF files, stamped with the format version and the software that made them."""

import math
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import netCDF4
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.errors import InputError, naming
from subnyquist.files.atomic import replacing
from subnyquist.files.formats import (
    FORMAT_VERSION,
    VERSION_KEY,
    check_version,
    require_file,
    why_unreadable,
)


@cache
def versions() -> str:
    packages = ("subnyquist", "numpy", "scipy", "numba", "emcee", "xarray", "netCDF4")
    found = [f"{name} {version(name)}" for name in packages]
    return ", ".join([f"python {platform.python_version()}", *found])


def stamped(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.drop_encoding().assign_attrs(
        {VERSION_KEY: FORMAT_VERSION, "versions": versions()}
    )


def write_netcdf(dataset: xr.Dataset, path: str | Path) -> None:
    with replacing(path) as part:
        stamped(dataset).to_netcdf(part, engine="netcdf4")


def open_netcdf(path: str | Path, group: str | None = None) -> xr.Dataset:
    """Open lazily: values are read when they are used."""
    size = require_file(Path(path))
    with naming(path):
        try:
            with netCDF4.Dataset(path) as file:  # xarray would read a coordinate of any size
                dims = (file[group] if group and group != "/" else file).dimensions
                for name, dim in dims.items():
                    checks.within(f"the size of {name}", len(dim), checks.MAX_PIXELS)
            dataset = xr.open_dataset(
                path,
                group=group,
                engine="netcdf4",
                cache=False,
                decode_times=False,
                decode_timedelta=False,
            )
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError):
            raise why_unreadable(Path(path), "NetCDF", (b"CDF", b"\x89HDF")) from None
        check_version(dataset.attrs.get(VERSION_KEY))
        if _is_truncated(Path(path), dataset, size):
            raise InputError("the file is truncated")
    return dataset


def _is_truncated(path: Path, dataset: xr.Dataset, size: int) -> bool:
    """The NetCDF library reads past the end of a truncated NetCDF-3 file, as zeros."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":  # which SciPy cannot parse
        stored = (v.encoding for v in dataset.variables.values())
        return size <= sum(math.prod(e["original_shape"]) * e["dtype"].itemsize for e in stored)
    if magic.startswith(b"CDF"):
        from scipy.io import netcdf_file

        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            return True
    return False
