"""Saving a dataset in the format that its extension names, and storing a result as it arrives."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import netCDF4
import xarray as xr

from subnyquist.core.blocks import Block
from subnyquist.files.formats import sign_convention
from subnyquist.files.netcdf.storage import stamped
from subnyquist.files.tables import writing as csv_writing

Coords = Mapping[Hashable, xr.Variable]


def write_as(kind: str, dataset: xr.Dataset, path: Path) -> None:
    """Write an observation or a result. `path` is a scratch file, so `kind` names the format."""
    if kind == "netcdf":
        _by_cf(dataset).to_netcdf(path)
    elif kind == "fits":
        from subnyquist.files.fits.writing import write_fits  # astropy is slow to import

        write_fits(dataset, path)
    elif "counts" in dataset:
        csv_writing.write_counts(dataset, path)
    else:
        csv_writing.write_result(dataset, path)


def _by_cf(dataset: xr.Dataset) -> xr.Dataset:
    """Stamped, and described as the CF conventions ask."""
    dataset = stamped(dataset).copy()
    for name, variable in dataset.variables.items():
        variable.attrs.setdefault("long_name", str(name).replace("_", " "))
        if str(variable.attrs.get("units")) == "deg":
            variable.attrs["units"] = "degree"
        if name in dataset.dims:
            # To CF, words are labels and no axis, and so are stored as characters.
            variable.encoding = (
                {"dtype": "S1"} if variable.dtype.kind in "OUT" else {"_FillValue": None}
            )
    defaults = {"title": "Dual-beam polarimetry", "history": "Written by subnyquist"}
    dataset.attrs = defaults | dataset.attrs
    return dataset.assign_attrs(
        Conventions="CF-1.11", sign_convention=sign_convention(dataset.attrs)
    )


def store_blocks(
    results: Iterable[tuple[Block, xr.Dataset]],
    sizes: Mapping[Hashable, int],
    coords: Coords,
    path: Path,
) -> None:
    """Gather a result's blocks in the NetCDF file `path`, with its `sizes` and `coords`."""
    with ExitStack() as files:
        for number, (block, result) in enumerate(results):
            if number == 0:
                file = files.enter_context(_create(result, sizes, coords, path))
            for name, array in result.data_vars.items():
                where = tuple(block.get(dim, slice(None)) for dim in array.dims)
                file[str(name)][where] = array.values


def _create(
    first: xr.Dataset, sizes: Mapping[Hashable, int], coords: Coords, path: Path
) -> netCDF4.Dataset:
    coords = {k: v for k, v in coords.items() if k not in first.variables}
    labels = first.drop_vars(first.data_vars).assign_coords(coords)
    write_as("netcdf", labels, path)
    file = netCDF4.Dataset(path, "a")
    file.set_fill_off()
    for dim in first.dims:
        if dim not in file.dimensions:
            file.createDimension(str(dim), sizes[dim])
    for name, array in _by_cf(first).data_vars.items():
        variable = file.createVariable(str(name), array.dtype, tuple(map(str, array.dims)))
        others = [
            str(other)
            for other, coord in labels.coords.items()
            if coord.dims != (other,) and set(coord.dims) <= set(array.dims)
        ]
        variable.setncatts(array.attrs | ({"coordinates": " ".join(others)} if others else {}))
    return file
