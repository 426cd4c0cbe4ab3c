"""An observation in a NetCDF file, wherever among the file's groups its parts are."""

from pathlib import Path, PurePosixPath

import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.files.netcdf import open_groups
from subnyquist.observation.dataset import OWN_VARIABLES
from subnyquist.observation.ignored import name_ignored


def open_observation(path: Path) -> xr.Dataset:
    """The group with the counts, and what it lacks from those above it, or else from any other."""
    groups = open_groups(path)
    home, *rivals = [name for name, group in groups.items() if "counts" in group] or ["/"]
    if rivals and home != "/":
        raise InputError(
            f"the groups {', '.join([home, *rivals])} each have counts; keep one to a file"
        )
    name_ignored("group", rivals)

    parents = list(map(str, PurePosixPath(home).parents))
    dataset = groups[home].copy()
    try:
        for name in OWN_VARIABLES:
            holders = [group for group in groups if name in groups[group] and group not in rivals]
            holders = [group for group in (home, *parents) if group in holders][:1] or holders
            if holders[1:]:
                name_ignored("variable", [f"{group}/{name}" for group in holders], "keep one")
            elif holders and name not in dataset:
                dataset = dataset.merge(
                    groups[holders[0]][name], compat="override", join="override"
                )
        for parent in parents:  # a group inherits their coordinates
            for key, coord in groups[parent].coords.items():
                if key not in dataset.variables and set(coord.dims) <= set(dataset.dims):
                    dataset.coords[key] = coord.variable
    except ValueError as error:
        raise InputError(f"its other groups do not fit the counts in {home}: {error}") from None
    dataset.set_close(groups["/"].close)
    return dataset
