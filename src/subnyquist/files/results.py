"""Saving a dataset in the format that its extension names, and storing a result as it arrives."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from subnyquist.core.blocks import Block, Sizes
from subnyquist.files.formats import sign_convention
from subnyquist.files.netcdf import stamped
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
    sizes: Sizes,
    coords: Coords,
    path: Path,
) -> None:
    """Gather a result's blocks in the NetCDF file `path`, with its `sizes` and `coords`."""
    results = iter(results)
    corner, first = next(results)
    labels = first.drop_vars(first.data_vars)
    labels = labels.assign_coords({name: coords[name] for name in coords if name not in first})
    variables = _by_cf(first).data_vars.variables
    with extended(labels, variables, sizes, path, fill_value=False) as file:
        for block, result in chain([(corner, first)], results):
            for name, array in result.data_vars.items():
                where = tuple(block.get(dim, slice(None)) for dim in array.dims)
                file[str(name)][where] = array.values


def extended(
    outline: xr.Dataset,
    variables: Mapping[Any, xr.Variable],
    sizes: Sizes,
    path: Path,
    **storage: Any,
) -> netCDF4.Dataset:
    """Write `outline` as NetCDF, and leave it open with room for large `variables`.

    Those give only the names, types and attributes. Their dimensions get the `sizes`.
    """
    write_as("netcdf", outline, path)
    file = netCDF4.Dataset(path, "a")
    for name, variable in variables.items():
        dims = list(map(str, variable.dims))
        for dim in dims:
            if dim not in file.dimensions:
                file.createDimension(dim, sizes[dim])
        linked = [
            str(other)
            for other, coord in outline.coords.items()
            if coord.dims != (other,) and set(coord.dims) <= set(dims)
        ]
        attrs = variable.attrs | ({"coordinates": " ".join(linked)} if linked else {})
        file.createVariable(name, variable.dtype, dims, **storage).setncatts(attrs)
    return file
