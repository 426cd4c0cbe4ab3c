"""Results, counts and modulator settings as CSV."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core.blocks import blocks
from subnyquist.demodulators import flags
from subnyquist.files.formats import FORMAT_VERSION, VERSION_KEY
from subnyquist.files.tables.counts import BEAMS, ERRORS
from subnyquist.observation.dataset import FRAME

BLOCK_PIXELS = 50_000
"""Rows that are turned into text at once."""


def write_result(result: xr.Dataset, path: Path) -> None:
    """A row for each pixel and component, with every variable and coordinate that fits one."""
    pixels = result["flag"].sizes
    dims = [*pixels, "component"]
    columns = {}
    for name in (*result.data_vars, *result.coords):
        variable = result.variables[name]
        describes_coordinates = "header" in variable.attrs  # those of a FITS file
        if name not in dims and set(variable.dims) <= set(dims) and not describes_coordinates:
            columns[name] = variable
    for name, coord in result.coords.items():
        if set(coord.dims) <= set(dims) and " since " in str(coord.attrs.get("units")):
            columns[f"{name}_units"] = xr.Variable((), coord.attrs["units"])
    kept = xr.Dataset(columns, {dim: result[dim].values for dim in dims})
    for number, block in enumerate(blocks(pixels, BLOCK_PIXELS)):
        table = kept.isel(block).to_dataframe(dims).reset_index()
        table["flags"] = table["flag"].map(
            {f: flags.labels(int(f)) for f in table["flag"].unique()}
        )
        write_table(table, path, append=number > 0)


def write_shifts(result: xr.Dataset, path: Path) -> None:
    """`frame_shift`, which has no place in the rows of pixels."""
    write_table(result["frame_shift"].reset_coords(drop=True).to_dataframe().reset_index(), path)


def write_counts(observation: xr.Dataset, path: Path) -> None:
    counts = observation["counts"].squeeze().transpose(*FRAME)
    table = pd.DataFrame(counts.values, columns=BEAMS)
    if "counts_error" in observation:
        error = observation["counts_error"].squeeze().broadcast_like(counts).transpose(*FRAME)
        table[list(ERRORS)] = error.values
    if "exposure_time" in observation:  # so that a table cut short is known as one
        table["time_s"] = (np.arange(len(table)) * float(observation["exposure_time"])).round(12)
    write_table(table, path)


def write_settings(observation: xr.Dataset, path: Path) -> None:
    """A row per step: when it starts, the settings to command, and the row that then acts."""
    starts = np.arange(observation.sizes["step"]) * float(observation["step_time"])
    table = pd.DataFrame({"time_s": starts.round(12)})
    for name, variable in observation.data_vars.items():
        if variable.dims == ("step",) and variable.attrs.get("units") == "rad":
            table[f"{name}_deg"] = np.degrees(variable.values)
    write_table(table.join(_matrix(observation["modulation"])), path)


def write_modulation(rows: xr.DataArray, path: Path) -> None:
    """A line for each state, as `read_modulation` and `read_states` take it."""
    states = pd.DataFrame({"state": rows.coords.get("state", range(len(rows)))})
    write_table(states.join(_matrix(rows).round(10) + 0.0), path)


def _matrix(rows: xr.DataArray) -> pd.DataFrame:
    """The columns I, Q, U and V; or I1 to V2, if each beam has its own."""
    beams = ("1", "2") if "beam" in rows.dims else ("",)
    columns = [name + beam for beam in beams for name in rows["component"].values]
    return pd.DataFrame(rows.values.reshape(len(rows), -1), columns=columns)


def write_table(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """With the format's version, and with users' labels kept as text."""
    table = table.assign(**{VERSION_KEY: FORMAT_VERSION})
    for name, column in table.items():
        if column.dtype.kind in "OSUT":
            table[name] = column.map({label: _as_text(label) for label in column.dropna().unique()})
    table.rename(columns=_as_text).to_csv(
        path, mode="a" if append else "w", header=not append, index=False, lineterminator="\n"
    )


def _as_text(value: object) -> str:
    """A spreadsheet would run a label that starts like a formula."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(table: pd.DataFrame) -> str:
    stamped = table.assign(**{VERSION_KEY: FORMAT_VERSION})
    return stamped.to_csv(index=False, float_format="%.6g", lineterminator="\n")
