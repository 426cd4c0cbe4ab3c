"""Fit the modulation to a table of counts under known light."""

import argparse
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from subnyquist.cli.arguments import number, path

if TYPE_CHECKING:
    import xarray as xr

EXAMPLES = """TABLE has a row for each setting and state, with the columns state, beam1 and perhaps
beam2, and the light that went in as I,Q,U,V or as polarizer_deg,retarder_deg.

examples:
  subnyquist calibrate known_stokes.csv -o modulation.csv
  subnyquist calibrate calibration.csv --retardance-deg 75.52 -o modulation.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", type=path, metavar="TABLE")
    add("-o", "--output", type=path, required=True, metavar="FILE", help=".csv, for --modulation")
    add("--retardance-deg", type=number, metavar="DEG", help="of the retarder behind the polarizer")


def execute(options: argparse.Namespace) -> int:
    from subnyquist.api.calibration import calibrate

    fit = calibrate(options.table, retardance_deg=options.retardance_deg, output=options.output)
    beams = [fit.isel(beam=0), fit.isel(beam=1)] if "beam" in fit.dims else [fit]
    for count, beam in enumerate(beams, 1):
        print(f"Beam {count}", *_table(beam), sep="\n")
    if math.isnan(residual := float(fit["residual"])):
        print("No setting is left over, so the residual and the errors are unknown.")
    else:
        drift = float(fit["lamp"].max() - fit["lamp"].min())
        print(
            f"The residual is {100 * residual:.2g}% of the mean counts. The lamp varied by "
            f"{drift:.1%} over {fit.sizes['setting']} settings."
        )
    print(f"The modulation is in {options.output}. One matrix serves the whole field.")
    return 0


def _table(beam: "xr.Dataset") -> Iterator[str]:
    """The elements with their errors, and the efficiencies."""
    yield f"  {'state':12}" + "".join(f" {name:19}" for name in beam["component"].values).rstrip()
    rows = (beam[name].values for name in ("state", "modulation", "modulation_error"))
    for state, values, errors in zip(*rows, strict=True):
        cells = (
            f"{value: .4f} ± {error:<10.2g}" for value, error in zip(values, errors, strict=True)
        )
        yield f"  {state:12}" + "".join(cells).replace("± nan", "     ").rstrip()
    efficiencies = "".join(f"{value:< 20.4f}" for value in beam["efficiency"].values)
    yield f"  {'efficiency':12}{efficiencies.rstrip()}"
