"""Recover the Stokes vector of each pixel of an observation."""

from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from subnyquist.demodulators.methods import AUTO, METHODS
from subnyquist.options import (
    DemodulateOptions,
    File,
    Output,
    Overwriting,
    Processes,
    ReadOptions,
    Switch,
)

EXAMPLES = """examples:
  subnyquist demodulate observation.nc -o stokes.nc --plot stokes.png
  subnyquist demodulate counts.csv --modulation states.csv --step-time 1e-3 -o stokes.csv
  subnyquist demodulate cube.fits --modulation cycle.csv --repeat --step-time 1e-2 \\
      --exposure-time 1e-2 --exposures 100 -o stokes.fits
  subnyquist demodulate observation.nc --method sparse --lambda 1e-5 -o stokes.nc
  subnyquist demodulate cube.nc --method shared --register y x -o stokes.nc
  subnyquist demodulate star.csv --split filter --polarization
  subnyquist demodulate cube.nc --bin 4 --mueller telescope.csv -o stokes.nc
  subnyquist demodulate observation.nc --window 0.25 --polarization --plot series.png"""


@dataclass(frozen=True, kw_only=True)
class Outputs(Processes, Overwriting):
    output: Output | None = None
    """A .nc, .csv or .fits file. Without it, the summary is only printed."""
    plot: File | None = None
    """A .png, .pdf or .svg file for the fit, or for the spectrum, maps or windows."""
    polarization: Switch = False
    """Add Q/I, U/I, V/I, the linear degree and its angle, with their errors."""


SUMMARIES = "; ".join(f"{name} {listing.summary}" for name, listing in METHODS.items())
METHOD = f"auto is shared where pixels were exposed together, and else gaussian; {SUMMARIES}."


def command(
    observation: File,
    /,
    *,
    method: Annotated[str, Parameter(help=METHOD)] = AUTO,
    outputs: Outputs = Outputs(),
    reading: ReadOptions = ReadOptions(),
    solving: DemodulateOptions = DemodulateOptions(),
) -> None:
    """
    Args:
        observation: A .nc, .csv or .fits file; also .gz and .fits.fz.
    """
    from subnyquist.cli.pipeline import demodulate_file

    print(demodulate_file(observation, method, reading, solving, outputs))
