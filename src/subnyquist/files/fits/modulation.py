"""The extension MODULATION: an image with labelled axes, or a table like any other."""

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.files.fits.extensions import FitsFile
from subnyquist.files.tables.modulation import read_modulation as read_table
from subnyquist.observation.labels import labelled
from subnyquist.observation.stamps import LOGGED

AXES = dict.fromkeys(("step", "state", "time", "exposure", "frame", "modstate"), "step")
AXES |= {"component": "component", "beam": "beam"}


def read_modulation(file: FitsFile) -> xr.DataArray | None:
    """In the order that its labels give; None if the file has none."""
    number = file.find(["MODULATION"], file.images + file.tables)
    if number is None:
        return None
    modulation = _of_image(file, number) if number in file.images else _of_table(file, number)
    file.taken.add(number)
    return modulation.assign_attrs(LOGGED) if file.headers[number].get("LOGGED") else modulation


def _of_image(file: FitsFile, number: int) -> xr.DataArray:
    """The rows in the image `number`, as (step, [beam,] component), with every axis rising."""
    shape = file.shape(number)
    usual = ["step", "beam", "component"] if len(shape) == 3 else ["step", "component"]
    stated = [AXES.get(name) for name in file.axis_names(number)]
    unstated = iter(dim for dim in usual if dim not in stated)
    dims = [dim or next(unstated, "") for dim in stated]
    sizes = dict(zip(dims, shape, strict=True))
    if (
        sorted(dims) != sorted(usual)
        or sizes["component"] not in (3, 4)
        or sizes.get("beam", 2) != 2
    ):
        raise InputError(
            f"MODULATION has the shape {shape}; it needs (step, component) or (step, beam, "
            "component), or CTYPEs STEP, BEAM and STOKES for another order"
        )
    modulation = file.image(number, dims).load()
    for position, dim in enumerate(dims):
        labels = file.axis_values(number, position)
        if labels is not None and labels[0] > labels[-1]:
            modulation = modulation.isel({dim: slice(None, None, -1)})
    return labelled(modulation.transpose(*usual).values).assign_attrs(modulation.attrs)


def _of_table(file: FitsFile, number: int) -> xr.DataArray:
    columns: dict[str, np.ndarray] = {}
    for column in file.hdus[number].columns:
        values = file.column(number, column.name)
        values = values.astype(float) if values.dtype.kind == "f" else values
        unit = f" ({column.unit})" if column.unit else ""
        if values.shape[1:] == (2,):  # a value for each beam
            columns |= {f"{column.name}{beam + 1}{unit}": values[:, beam] for beam in range(2)}
        elif values.ndim == 1:
            columns[column.name + unit] = values
    return labelled(read_table(pd.DataFrame(columns), label=f"{file.path}[MODULATION]"))
