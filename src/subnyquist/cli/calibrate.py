"""Fit the modulation to a table of counts under known light."""

import math
from typing import TYPE_CHECKING, Annotated

from subnyquist.core.errors import InputError
from subnyquist.options import CalibrateOptions, File, Flags

if TYPE_CHECKING:
    import xarray as xr

EXAMPLES = """TABLE has a row for each setting and state, with the columns state, beam1 and perhaps
beam2, and the light that went in as I,Q,U,V or as polarizer_deg,retarder_deg.

examples:
  subnyquist calibrate known_stokes.csv -o modulation.csv
  subnyquist calibrate calibration.csv --retardance-deg 75.52 -o modulation.csv"""


def command(
    table: File, /, *, options: Annotated[CalibrateOptions, Flags] = CalibrateOptions()
) -> None:
    from subnyquist.api.calibration import calibrate

    if not options.output:
        raise InputError("give -o/--output, a .csv file for the modulation")
    fit = calibrate(table, **vars(options))
    beams = [fit.isel(beam=0), fit.isel(beam=1)] if "beam" in fit.dims else [fit]
    for count, beam in enumerate(beams, 1):
        print(f"Beam {count}\n{_table(beam)}")
    residual = float(fit["residual"])
    if math.isnan(residual):
        print("No setting is left over, so the residual and the errors are unknown.")
    else:
        drift = float(fit["lamp"].max() - fit["lamp"].min())
        print(
            f"The residual is {100 * residual:.2g}% of the mean counts. The lamp varied by "
            f"{drift:.1%} over {fit.sizes['setting']} settings."
        )
    print(f"The modulation is in {options.output}. One matrix serves the whole field.")


def _table(beam: "xr.Dataset") -> str:
    """The elements with their errors, and the efficiencies."""
    cells = beam["modulation"].to_pandas().map("{:.4f}".format)
    if beam["modulation_error"].count():
        cells += beam["modulation_error"].to_pandas().map(" ± {:.1e}".format)
    cells.loc["efficiency"] = [f"{efficiency:.4f}" for efficiency in beam["efficiency"].values]
    cells.index = [*beam["state"].values, "efficiency"]
    return str(cells.rename_axis(columns="state").to_string())
