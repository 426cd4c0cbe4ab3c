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


def open_netcdf(path: str | Path) -> xr.Dataset:
    """Open lazily: values are read when they are used."""
    return open_groups(Path(path))["/"]


def open_groups(path: Path) -> dict[str, xr.Dataset]:
    """Each group, by its path in the file. Closing one of them closes the file."""
    require_file(path)
    with naming(path):
        try:
            with netCDF4.Dataset(path) as file:
                _check_sizes(file)
            groups = xr.open_groups(
                path, engine="netcdf4", cache=False, decode_times=False, decode_timedelta=False
            )
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError):
            raise why_unreadable(path, "NetCDF", (b"CDF", b"\x89HDF")) from None
        check_version(groups["/"].attrs.get(VERSION_KEY))
        if _is_truncated(path, groups["/"]):
            raise InputError("the file is truncated")
    return groups


def _check_sizes(group: netCDF4.Dataset) -> None:
    """Before xarray opens the file, since it would read a coordinate of any size."""
    for name, dim in group.dimensions.items():
        checks.within(f"the size of {name}", len(dim), checks.MAX_PIXELS)
    for child in group.groups.values():
        _check_sizes(child)


def _is_truncated(path: Path, dataset: xr.Dataset) -> bool:
    """The NetCDF library reads past the end of a truncated NetCDF-3 file, as zeros."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":  # which SciPy cannot parse
        stored = [variable.encoding for variable in dataset.variables.values()]
        needed = sum(math.prod(each["original_shape"]) * each["dtype"].itemsize for each in stored)
        return path.stat().st_size <= needed
    if magic.startswith(b"CDF"):
        from scipy.io import netcdf_file

        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            return True
    return False
