"""An observation in a NetCDF file, wherever among the file's groups its parts are."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path, PurePosixPath

import netCDF4
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.observation.dataset import OWN_VARIABLES
from subnyquist.observation.ignored import name_ignored


def open_observation(path: Path) -> xr.Dataset:
    """The group with the counts, and what it lacks from those above it, or else from any other."""
    root = open_netcdf(path)
    with netCDF4.Dataset(path) as file:
        contents = {group.path: set(group.variables) for group in _groups(file)}
    homes = [group for group, names in contents.items() if "counts" in names]
    if len(contents) == 1 or not homes:
        return root
    with ExitStack() as files:
        files.enter_context(root)
        if homes[1:] and homes[0] != "/":
            raise InputError(f"the groups {', '.join(homes)} each have counts; keep one to a file")
        name_ignored("group", homes[1:])
        lineage = [homes[0], *map(str, PurePosixPath(homes[0]).parents)]
        dataset = files.enter_context(open_netcdf(path, homes[0]))
        for group in [*lineage[1:], *_lenders(contents, lineage, homes)]:
            other = files.enter_context(open_netcdf(path, group))
            dataset = _borrow(dataset, other, group, inherits=group in lineage)
        dataset = dataset.copy()
        dataset.set_close(files.pop_all().close)
    return dataset


def _groups(group: netCDF4.Dataset) -> Iterator[netCDF4.Dataset]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _lenders(contents: dict[str, set[str]], lineage: list[str], homes: list[str]) -> list[str]:
    """Other groups that alone hold a part of the observation, such as /calibration."""
    lenders = []
    for name in OWN_VARIABLES:
        holders = [group for group, names in contents.items() if name in names]
        if not set(holders) & set(lineage):
            holders = [group for group in holders if group not in homes]
            if holders[1:]:
                name_ignored("variable", [f"{group}/{name}" for group in holders], "keep one")
            else:
                lenders += holders
    return list(dict.fromkeys(lenders))


def _borrow(dataset: xr.Dataset, other: xr.Dataset, group: str, inherits: bool) -> xr.Dataset:
    parts = [name for name in OWN_VARIABLES if name in other and name not in dataset]
    dims = {*dataset.dims} if inherits else set()
    dims |= {dim for name in parts for dim in other[name].dims}
    labels = {
        name: coord.variable
        for name, coord in other.coords.items()
        if name not in dataset.variables and set(coord.dims) <= dims
    }
    try:
        return dataset.assign({name: other[name].variable for name in parts}).assign_coords(labels)
    except ValueError as error:
        raise InputError(f"the group {group} does not fit the counts: {error}") from None
