"""Simulate an observation; the defaults are the paper's."""

import argparse
import inspect
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from subnyquist.cli import arguments
from subnyquist.cli.arguments import number, path
from subnyquist.core.errors import InputError

EXAMPLES = """examples:
  subnyquist simulate -o observation.nc --snr 1e4 --trials 100 --seed 1
  subnyquist simulate -o observation.fits --scheme four_state --axes 2 --no-periodic
  subnyquist simulate -o counts.csv --settings states.csv
  subnyquist simulate -o observation.nc --modulation mine.csv --seeing tip_tilt.csv
  subnyquist simulate -o cube.nc --scene sunspot --region penumbra --scheme four_state --snr 1e4
  subnyquist simulate -o slit.nc --scene maps.nc --slit --motion 0.3
  subnyquist simulate -o air.nc --scene sunspot --r0 0.1 --aperture 1 --ao-modes 36
  subnyquist simulate --frames night --scene sunspot --region penumbra --wavelength-index 0"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=path, help=".nc, .csv or .fits")
    text = "with a scene, write a FITS file for each frame, as a camera would, for `stack` to read"
    parser.add_argument("--frames", type=path, metavar="FOLDER", help=text)
    text = "with --frames, 2 gives each beam a camera and a folder of its own (default: 1)"
    parser.add_argument("--cameras", type=int, choices=[1, 2], help=text)
    parser.add_argument(
        "--settings",
        type=path,
        metavar="CSV",
        help="also write each step's settings, for a controller to play, and its matrix row "
        "(default for counts in NAME.csv: NAME_states.csv)",
    )
    parser.add_argument("--snr", type=number, help="of one exposure; inf for none (default: 1e3)")
    parser.add_argument("--trials", type=number, help="independent observations in one file")
    parser.add_argument("--scheme", help="a named modulation (default: flc_uniform)")
    arguments.add_modulation(parser, "your own modulation, in place of a scheme")
    arguments.add_seeing(parser)
    parser.add_argument(
        "--periodic",
        action=argparse.BooleanOptionalAction,
        help="seeing that wraps around, as the paper's (the default), or cut from a longer series "
        "(the default for a scene)",
    )
    parser.add_argument("--axes", type=int, choices=[1, 2], help="of image motion (default: 1)")
    arguments.add_light(parser)
    arguments.add_hardware(parser)
    _add_scene(parser)


def _add_scene(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a scene, in place of one pixel").add_argument
    arcsec: dict[str, Any] = {"type": number, "metavar": "ARCSEC"}
    add("--scene", type=os.path.expanduser, help="sunspot, or a file of Stokes maps")
    add(
        "--region",
        metavar="Y0:Y1,X0:X1",
        help="the pixels to observe; for sunspot also penumbra, umbra or granulation",
    )
    add("--wavelength-index", type=int, nargs="+", metavar="N", help="from 0 (default: all)")
    add("--slit", action="store_true", help="observe only the region's middle column")
    add("--motion", **arcsec, help="rms on each axis (default: 0.1, or a --seeing series' own)")
    add("--psf", **arcsec, help="sigma of the Gaussian blur (default: 0.15)")
    add("--blur", type=number, help="rms of the logarithm of that sigma (default: 0.2)")
    add("--local-motion", **arcsec, help="rms of motion that varies over the field (default: 0)")
    add("--local-scale", **arcsec, help="its correlation length (default: 3)")

    add = parser.add_argument_group(
        "turbulence on a scene, in place of motion and blur"
    ).add_argument
    add("--r0", type=number, metavar="METRES", help="Fried's parameter at 500 nm")
    add("--aperture", type=number, metavar="METRES", help="the telescope's (default: 1)")
    text = "Zernike modes that adaptive optics corrects, piston included (default: 0, for none)"
    add("--ao-modes", type=number, metavar="N", help=text)
    add("--wavelength-nm", type=number, metavar="NM", help="of the observation (default: 617)")


def execute(options: argparse.Namespace) -> int:
    from subnyquist.api.simulation import simulate
    from subnyquist.execution.foreoptics import I_COLUMN
    from subnyquist.files.atomic import replacing
    from subnyquist.files.formats import format_of
    from subnyquist.files.results import write_as
    from subnyquist.files.tables import writing as csv_writing
    from subnyquist.observation.labels import labelled
    from subnyquist.physics.modulator import both_beams

    output, settings = options.output, _check_outputs(options)
    given = arguments.given(options, inspect.signature(simulate).parameters)
    if len(given.get("wavelength_index", ())) == 1:
        given["wavelength_index"] = options.wavelength_index[0]
    if options.frames:
        given.setdefault("noise", "photon")
    observation = simulate(**given, progress=True)
    if I_COLUMN in observation["modulation"].attrs:  # a table has no attributes to say it in
        observation["modulation"] = labelled(both_beams(observation["modulation"].values))
    with ExitStack() as files:
        if output:
            write_as(format_of(output), observation, files.enter_context(replacing(output)))
        if settings:
            csv_writing.write_settings(observation, files.enter_context(replacing(settings)))
        if options.frames:
            from subnyquist.frames.synthetic import write_frames  # astropy is slow to import

            command = write_frames(observation, options.frames, options.cameras or 1)

    sizes, step_time = observation.sizes, float(observation["step_time"])
    trials = f"{sizes['trial']} trials of " if "trial" in sizes else ""
    print(f"{output or options.frames}: {trials}{sizes['exposure']} exposures")
    if options.scene:
        shape = ", ".join(f"{dim} {sizes[dim]}" for dim in ("y", "x", "wavelength") if dim in sizes)
        print(f"  {shape}; image motion {observation.attrs['motion']:.3g} arcsec rms on each axis")
    if settings:
        print(f"{settings}: {sizes['step']} steps of {step_time:g} s")
    if options.frames:
        print(f"To make an observation of the frames in {options.frames}:\n  {command}")
    return 0


def _check_outputs(options: argparse.Namespace) -> Path | None:
    """Refuse what cannot be written, before the work. Returns the path for the settings."""
    from subnyquist.files.formats import format_of

    output, settings, frames = options.output, options.settings, options.frames
    if not output and not frames:
        raise InputError("give -o/--output, or --frames")
    if output and format_of(output) == "csv":
        if options.trials not in (None, 1):
            raise InputError(
                f"{output}: a table holds one observation; --trials needs .nc or .fits"
            )
        if options.scene:
            raise InputError(f"{output}: a table holds one pixel; --scene needs .nc or .fits")
        settings = settings or output.with_stem(f"{output.stem}_states")
    if settings and format_of(settings) != "csv":
        raise InputError(f"{settings}: --settings writes a table; name it .csv")
    if options.scheme and options.modulation:
        raise InputError("give either --scheme or --modulation, not both")
    if options.cameras and not frames:
        raise InputError("--cameras needs --frames")
    if frames and not options.scene:
        raise InputError("--frames needs a --scene, such as sunspot")
    for other in filter(None, (output, settings)):
        if frames and other.resolve().is_relative_to(frames.resolve()):
            raise InputError(f"{other}: write it outside {frames}, which holds only the frames")
    scene = Path(options.scene) if options.scene else None
    inputs = [options.modulation, options.seeing, scene]
    arguments.check_outputs([output, settings], "simulation", inputs, options.overwrite)
    return settings
