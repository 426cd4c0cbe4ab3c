"""Turn the FITS frames of one camera, or of two, into an observation."""

import argparse
from pathlib import Path

from subnyquist.cli import arguments
from subnyquist.cli.arguments import number, path
from subnyquist.core.errors import InputError

EXAMPLES = """examples:
  subnyquist stack night/*.fits --beam1 0:40,0:100 --beam2 0:40,110:210 \\
      --dark darks --flat flat.fits --gain 2 --read-noise 3 \\
      --angle-key HWPANGLE --angle-unit deg -o observation.nc
  subnyquist stack camera1 --second camera2 --beam1 :,: --beam2 :,::-1 \\
      --modulation cycle.csv --state-key STATE -o observation.nc
  subnyquist stack camera1 --second camera2 --beam1 :,: --beam2 :,: \\
      --modulation cycle.csv --state-key STATE --split WAVELNTH -o scan.nc
  subnyquist stack cube.fits --beam1 0:40,0:100 --beam2 0:40,110:210 \\
      --modulation cycle.csv --frame-time 0.1 -o observation.nc"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("frames", type=path, nargs="*", help="FITS frames or cubes, folders of them, or patterns")
    add(
        "-o",
        "--output",
        type=path,
        required=True,
        help=".nc or .fits; with --split, .nc or a folder",
    )
    add("--beam1", required=True, metavar="ROWS,COLUMNS", help="NumPy slices, such as 0:40,0:100")
    add("--beam2", metavar="ROWS,COLUMNS", help="(required) a negative step mirrors a beam")
    text = "take out beam 2's shift, rotation and scale, where measured (the default)"
    add("--align", action=argparse.BooleanOptionalAction, default=True, help=text)
    text = "a dimension of the scan -o, or a file for each value in the folder -o; may be repeated"
    add("--split", action="append", metavar="KEY", help=text)
    text = "go on although this keyword differs among the frames, darks or flats; may be repeated"
    add("--ignore", action="append", metavar="KEY", help=text)
    for flag, text in {
        "--dark": "subtracted from each frame; several are combined by the median",
        "--flat": "each frame is divided by it, or by the median of several",
        "--flat-dark": "the dark of raw flats; without it, a flat has had its dark subtracted",
        "--second": "a second camera's frames, from which --beam2 is cut",
        "--second-dark": "as --dark, for that camera",
        "--second-flat": "as --flat, for that camera",
        "--second-flat-dark": "as --flat-dark, for that camera",
    }.items():
        add(flag, type=path, nargs="+", metavar="FITS", help=text)
    add("--gain", type=_gain, help="electrons per count, or `header` (default: store no errors)")
    add("--read-noise", type=number, metavar="ELECTRONS", help="(default: 0)")
    text = "raw level, if below the header's SATURATE and the integer type's maximum"
    add("--saturation", type=number, metavar="COUNTS", help=text)
    add("--angle-key", metavar="KEY", help="the keyword of a plate's angle")
    text = "(default: half_wave, unless the keyword has QWP or QUART in its name)"
    add("--plate", choices=["half_wave", "quarter_wave"], help=text)
    add("--sweep", type=number, metavar="DEGREES", help="by which it turns on during a frame")
    text = "a row for each state; without --state-key, played in the frames' order"
    add("--modulation", type=path, metavar="TABLE", help=text)
    add("--state-key", metavar="KEY", help="the keyword that names a row of --modulation")
    add("--angle-unit", choices=["deg", "rad"], help="of --angle-key, or of the table's angles")
    text = "the keyword of a date and time, a Julian date or a number (default: DATE-OBS)"
    add("--time-key", default="DATE-OBS", metavar="KEY", help=text)
    arguments.seconds(parser, "--time-unit", "in one unit of a --time-key that is a number")
    arguments.seconds(parser, "--frame-time", "between a cube's frames, or frames without times")


def _gain(text: str) -> float | str:
    return "header" if text.lower() == "header" else number(text)


def _calibrations_among(paths: list[Path]) -> int:
    """How many of `paths` are darks or flats, if the frames come after them with no option.

    All the files before a folder or a pattern are. If there are only files, the first is; but
    several from one folder and then others could be divided in two ways, and are refused.
    """
    for count, other in enumerate(paths[1:], 1):
        if not other.is_file():
            return count
    if paths[1:] and paths[0].parent == paths[1].parent != paths[-1].parent:
        raise InputError(
            f"{paths[1]}: it may be a frame or a calibration; name the frames before the options"
        )
    return 1


def execute(options: argparse.Namespace) -> int:
    from subnyquist.api.stacking import stack

    given = {name: own for name, own in vars(options).items() if name not in ("command", "others")}
    # In `--dark dark.fits night`, the option has taken the frames.
    for name in ("dark", "flat", "flat_dark"):
        if not given["frames"] and given[name]:
            count = _calibrations_among(given[name])
            given[name], given["frames"] = given[name][:count], given[name][count:]
    made = stack(**given, progress=True)
    for observation in [made] if "summary" in made.attrs else made.values():
        print(observation.attrs["summary"])
    return 0
