"""Fit the modulation to a table of counts under known light."""

from typing import TYPE_CHECKING

from subnyquist.core.errors import InputError
from subnyquist.options import CalibrateOptions, File

if TYPE_CHECKING:
    import xarray as xr

EXAMPLES = """TABLE has a row for each setting and state, with the columns state, beam1 and perhaps
beam2, and the light that went in as I,Q,U,V or as polarizer_deg,retarder_deg.

examples:
  subnyquist calibrate known_stokes.csv -o modulation.csv
  subnyquist calibrate calibration.csv --retardance-deg 75.52 -o modulation.csv"""


def command(table: File, /, *, options: CalibrateOptions = CalibrateOptions()) -> None:
    from subnyquist.api.calibration import calibrate

    if not options.output:
        raise InputError("give -o/--output, a .csv file for the modulation")
    fit = calibrate(table, **vars(options))
    for beam in range(fit.sizes.get("beam", 1)):
        print(f"Beam {beam + 1}")
        print(_table(fit.isel(beam=beam, missing_dims="ignore")))
    if fit["residual"].isnull():
        print("No setting is left over, so the residual and the errors are unknown.")
    else:
        lamp = fit["lamp"].values
        print(
            f"The residual is {100 * fit['residual']:.2g}% of the mean counts. The lamp varied by "
            f"{lamp.max() - lamp.min():.1%} over {len(lamp)} settings."
        )
    print(f"The modulation is in {options.output}. One matrix serves the whole field.")


def _table(beam: "xr.Dataset") -> str:
    """The elements with their errors, and the efficiencies."""
    cells = beam["modulation"].to_pandas().map("{:.4f}".format)
    if beam["modulation_error"].count():
        cells += beam["modulation_error"].to_pandas().map(" ± {:.1e}".format)
    cells.loc["efficiency"] = beam["efficiency"].to_pandas().map("{:.4f}".format)
    cells.index = [*beam["state"].values, "efficiency"]
    return cells.rename_axis(columns="state").to_string()
