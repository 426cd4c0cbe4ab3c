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
from subnyquist.files import formats
from subnyquist.files.atomic import replacing


@cache
def versions() -> str:
    packages = ("subnyquist", "numpy", "scipy", "numba", "emcee", "xarray", "netCDF4")
    found = [f"{name} {version(name)}" for name in packages]
    return ", ".join([f"python {platform.python_version()}", *found])


def stamped(dataset: xr.Dataset) -> xr.Dataset:
    stamps = {formats.VERSION_KEY: formats.FORMAT_VERSION, "versions": versions()}
    return dataset.drop_encoding().assign_attrs(stamps)


def write_netcdf(dataset: xr.Dataset, path: str | Path) -> None:
    with replacing(path) as part:
        stamped(dataset).to_netcdf(part, engine="netcdf4")


def open_netcdf(path: str | Path) -> xr.Dataset:
    """Open lazily: values are read when they are used."""
    return open_groups(Path(path))["/"]


def open_groups(path: Path) -> dict[str, xr.Dataset]:
    """Each group, by its path in the file. Closing one of them closes the file."""
    beginning = formats.beginning_of(path)
    with naming(path):
        try:
            with netCDF4.Dataset(path) as file:
                _check_sizes(file)
                if beginning.startswith(b"CDF"):
                    _require_whole(path, file)
            groups = xr.open_groups(
                path, engine="netcdf4", cache=False, decode_times=False, decode_timedelta=False
            )
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError, TypeError, IndexError):
            raise formats.why_unreadable(path, "NetCDF", (b"CDF", b"\x89HDF")) from None
        formats.check_version(groups["/"].attrs.get(formats.VERSION_KEY))
    return groups


def _check_sizes(group: netCDF4.Dataset) -> None:
    """Before xarray opens the file, since it would read a coordinate of any size."""
    for name, dim in group.dimensions.items():
        checks.within(f"the size of {name}", len(dim), checks.MAX_PIXELS)
    for child in group.groups.values():
        _check_sizes(child)


def _require_whole(path: Path, file: netCDF4.Dataset) -> None:
    """The NetCDF library reads past the end of a truncated NetCDF-3 file, as zeros."""
    if file.file_format != "NETCDF3_64BIT_DATA":
        from scipy.io import netcdf_file  # which fails on a short file, but knows no 64-bit data

        netcdf_file(path, mmap=True).close()
    needed = sum(math.prod(each.shape) * each.dtype.itemsize for each in file.variables.values())
    if path.stat().st_size <= needed:
        raise InputError("the file is truncated")
