"""The modulation, fitted to counts under known light."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from subnyquist.core.arrays import COMPONENTS
from subnyquist.core.descriptions import describe
from subnyquist.core.errors import InputError, warn
from subnyquist.files.atomic import replacing
from subnyquist.files.outputs import check_outputs
from subnyquist.files.tables.calibration import LAYOUTS, OPTIONAL, by_setting
from subnyquist.files.tables.reader import TableLike, open_table
from subnyquist.files.tables.writing import write_modulation
from subnyquist.observation.plausibility import check_rows
from subnyquist.options import CalibrateOptions, expanded, keywords_of
from subnyquist.physics.calibration import fit_modulation
from subnyquist.physics.efficiency import beam_efficiency, is_lost
from subnyquist.physics.modulator import both_beams

DESCRIPTIONS = {
    "modulation": ("response to each Stokes parameter", "1"),
    "efficiency": ("polarimetric efficiency", "1"),
    "residual": ("scatter of the counts about the fit, over their mean", "1"),
    "lamp": ("brightness of the lamp, over its mean", "1"),
    "state": ("label of the modulator's state", None),
}


@keywords_of(CalibrateOptions)
def calibrate(table: TableLike, **keywords: Any) -> xr.Dataset:
    """Fit the modulation of one beam or two. One matrix serves the whole field.

    Args:
        table: A row for each setting and state, with the columns `state`, `beam1`, perhaps
            `beam2`, and the light as `I, Q, U, V` or as `polarizer_deg, retarder_deg`.

    Returns:
        `modulation` (step, component), or (step, beam, component), whose I column has a mean of 1;
        its `modulation_error`; the `efficiency`; the `residual`; and the `lamp` at each setting.
    """
    options = CalibrateOptions(**keywords)
    if not isinstance(table, str | os.PathLike | pd.DataFrame):
        raise InputError(f"table: it must be a path or a DataFrame, not {type(table).__name__}")
    path = None if isinstance(table, pd.DataFrame) else expanded(table)
    target = None if options.output is None else expanded(options.output)
    check_outputs([target], "calibration", [path], options.overwrite)
    if target and target.suffix.lower() != ".csv":
        raise InputError(f"{target}: the modulation is written as a table; name a .csv file")
    with open_table(table if path is None else path, LAYOUTS, OPTIONAL) as measured:
        light, counts, states, lines = by_setting(measured, options.retardance_deg)
        fit = fit_modulation(light, counts.reshape(len(counts), -1), lines)
        rows, error = (values.reshape(*counts.shape[1:], -1) for values in (fit.rows, fit.error))
        modulation = rows if rows.shape[1] == 2 else rows[:, 0]
        try:
            check_rows(modulation)
        except InputError as impossible:
            cause = str(impossible).split(". ")[0]
            raise InputError(f"{cause}. Are the light and the counts right?") from None
        if is_lost(beam_efficiency(both_beams(modulation).reshape(-1, light.shape[1]), 1)).any():
            warn("these states cannot separate the Stokes parameters, even with both beams")

    dims = ("step", "beam", "component")
    result = xr.Dataset(
        {
            "modulation": (dims, rows),
            "modulation_error": (dims, error),
            "efficiency": (dims[1:], [beam_efficiency(beam, 1) for beam in rows.swapaxes(0, 1)]),
            "residual": fit.residual,
            "lamp": ("setting", fit.lamp),
        },
        coords={"state": ("step", states), "component": list(COMPONENTS[: light.shape[1]])},
    )
    result = describe(result.isel(beam=0) if rows.shape[1] == 1 else result, DESCRIPTIONS)
    if target:
        with replacing(target) as part:
            write_modulation(result["modulation"], part)
    return result
