"""Recover the Stokes vector of each pixel of an observation."""

import argparse

from subnyquist.cli import arguments
from subnyquist.cli.arguments import number, path
from subnyquist.demodulators.methods import AUTO, METHODS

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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("observation", type=path, help=".nc, .csv or .fits; also .gz and .fits.fz")
    parser.add_argument("-o", "--output", type=path, help=".nc, .csv or .fits; else only printed")
    parser.add_argument(
        "--plot", type=path, metavar="IMAGE", help="the fit, or the spectrum, maps or windows"
    )
    parser.add_argument(
        "--method",
        choices=[AUTO, *METHODS],
        default=AUTO,
        help="; ".join(f"{name} {listing.summary}" for name, listing in METHODS.items())
        + " (default: auto, which is shared where pixels were exposed together, else gaussian)",
    )
    arguments.add_modulation(parser, "a row per step: matrix rows, FLC angles or LCVR retardances")
    arguments.seconds(parser, "--step-time", "for which each row of the modulation lasts")
    parser.add_argument("--repeat", action="store_true", help="the modulation is one cycle")
    arguments.seconds(parser, "--exposure-time", "from one frame to the next; needed by --repeat")
    parser.add_argument("--exposures", type=number, help="frames to expect; needed by --repeat")
    text = "a result for each value of this column of a table; may be repeated"
    parser.add_argument("--split", action="append", metavar="KEY", help=text)
    text = "go on although this column differs, or without this mask; may be repeated"
    parser.add_argument("--ignore", action="append", metavar="KEY", help=text)
    arguments.add_seeing(parser, default="learnt from the counts")
    parser.add_argument("--lambda", dest="lam", type=number, help="sparse only (default: 5e-6)")
    parser.add_argument("--iterations", type=number, help="sparse only (default: to convergence)")
    text = "store a cube's seeing: 8 bytes a pixel and step"
    parser.add_argument("--keep-seeing", action="store_true", default=None, help=text)
    text = "average the counts over N × N pixels, or N along a slit, before solving"
    parser.add_argument("--bin", type=number, metavar="N", help=text)
    text = "4 × 4, of the optics in front of the modulator: their polarization is taken out"
    parser.add_argument("--mueller", type=path, metavar="TABLE", help=text)
    arguments.seconds(parser, "--window", "solve each window of this length: Stokes against time")
    text = "add Q/I, U/I, V/I, the linear degree and its angle, with errors"
    parser.add_argument("--polarization", action="store_true", help=text)
    text = "align the frames first, along the image's two dimensions"
    parser.add_argument("--register", nargs=2, metavar=("Y", "X"), help=text)
    text = "keep frames that stand out, as from a cosmic ray"
    parser.add_argument(
        "--no-reject-outliers",
        dest="reject_outliers",
        action="store_false",
        default=None,
        help=text,
    )
    text = "at which the camera clips"
    parser.add_argument("--saturation", type=number, metavar="COUNT", help=text)
    arguments.add_jobs(parser)

    group = parser.add_argument_group("with --method shared")
    text = "the dimensions whose pixels share the seeing (default: all but trial)"
    group.add_argument("--share", nargs="+", metavar="DIM", help=text)
    text = "pixels in a group that shares, along each of those dimensions"
    group.add_argument("--patch", nargs="+", type=number, metavar="N", help=text)


def execute(options: argparse.Namespace) -> int:
    from subnyquist.cli.pipeline import demodulate_file

    print(demodulate_file(options))
    return 0
