"""Forecast the errors of Q, U and V from a camera's data sheet."""

import argparse
import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subnyquist.cli import arguments
from subnyquist.cli.arguments import number, path, seconds
from subnyquist.core.errors import InputError

if TYPE_CHECKING:
    from subnyquist.forecasting.settings import ForecastSettings

EXAMPLES = """It takes about a minute on two cores.

examples:
  subnyquist forecast --electrons 30000 --frame-time 0.025 -o forecast
  subnyquist forecast --electrons 30000 --read-noise 2 --frame-time 0.025 --dead-time 0.003 \\
      --duration 10 --motion 0.15 --target 1e-4 -o forecast
  subnyquist forecast --electrons 1e4 --frame-time 0.01 --slit --pixel-size 0.1 \\
      --modulation cycle.csv --seeing tip_tilt.csv -o forecast"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    arcsec: dict[str, Any] = {"type": number, "metavar": "ARCSEC"}
    text = "for forecast.csv, .pdf and .png"
    add("-o", "--output", type=path, required=True, metavar="FOLDER", help=text)
    text = "mean in one pixel of one beam in one frame, as recorded"
    add("--electrons", type=number, required=True, help=text)
    text = "from one frame to the next, the dead time included"
    add("--frame-time", type=number, required=True, metavar="SECONDS", help=text)
    add("--read-noise", type=number, metavar="ELECTRONS", help="rms (default: 2)")
    seconds(parser, "--dead-time", "at the end of each frame (default: 0)")
    seconds(parser, "--settling-time", "that the modulator takes between states (default: 0)")
    seconds(parser, "--duration", "of one observation (default: 10)")
    add("--target", type=number, help="rms error of Q, U and V over the mean I (default: 1e-4)")
    seconds(parser, "--longest-duration", "that may be advised (default: 600)")
    add("--pixel-size", **arcsec, help="(default: the scene's; 0.177 for sunspot)")
    add("--slit", action="store_true", help="a slit one pixel wide, in place of an imager")
    text = "rms on each axis within a second (default: 0.1, or a --seeing series' own)"
    add("--motion", **arcsec, help=text)
    add("--psf", **arcsec, help="sigma of the Gaussian blur (default: 0.15)")
    add("--blur", type=number, help="rms of the logarithm of that sigma (default: 0.2)")
    arguments.add_seeing(parser)
    add("--scene", type=os.path.expanduser, help="a file of Stokes maps (default: sunspot)")
    text = "or sunspot's penumbra, umbra or granulation (default: that penumbra, or all of a file)"
    add("--region", metavar="Y0:Y1,X0:X1", help=text)
    add("--wavelength-index", type=number, metavar="N", help="of the scene (default: 0)")
    arguments.add_modulation(parser, "your own cycle, with a row for each frame")
    add("--schemes", nargs="+", metavar="SCHEME", help="(default: five)")
    add("--methods", nargs="+", metavar="METHOD", help="(default: linear gaussian shared)")
    text = "to sweep at the same flux (default: 1/4 to 4 times --frame-time)"
    add("--frame-times", type=number, nargs="+", metavar="SECONDS", help=text)
    add("--realisations", type=number, metavar="N", help="for each point (default: 2 to 12)")
    add("--seed", type=number, help="(default: 0)")
    arguments.add_jobs(parser)


def execute(options: argparse.Namespace) -> int:
    from tqdm import tqdm

    from subnyquist.figures import forecast as page
    from subnyquist.figures import style
    from subnyquist.files.atomic import replacing, require_room
    from subnyquist.files.forecasts import read_inputs
    from subnyquist.forecasting import simulation, summary
    from subnyquist.forecasting.verdict import Verdict

    folder: Path = options.output
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: the output is a file; name a folder")
    settings, jobs = _settings(options), arguments.jobs_of(options)
    paths = {kind: folder / f"forecast.{kind}" for kind in ("csv", "pdf", "png")}
    scene = Path(options.scene) if options.scene else None
    arguments.check_outputs(paths.values(), [options.modulation, options.seeing, scene])
    inputs = read_inputs(settings)
    require_room(next(each for each in (folder, *folder.parents) if each.is_dir()), 2_000_000)

    schemes = simulation.by_scheme(inputs, jobs)
    forecast = summary.summarise(
        tqdm(schemes, total=len(inputs.schemes), unit=" schemes", delay=2), settings
    )
    with ExitStack() as files, style.styled():
        parts = {kind: files.enter_context(replacing(own)) for kind, own in paths.items()}
        parts["csv"].write_text(summary.csv(forecast), encoding="utf-8", newline="")
        figure = page.draw(forecast)
        for kind in ("png", "pdf"):
            style.render(figure, parts[kind], kind)
    verdict = Verdict.on(forecast)
    print(verdict.answer(), *verdict.advice(), sep="\n")
    print(f"The table is in {paths['csv']}, and the page in {paths['pdf']} and {paths['png']}.")
    return 0


def _settings(options: argparse.Namespace) -> "ForecastSettings":
    from pydantic import ValidationError

    from subnyquist.forecasting.settings import ForecastSettings

    given = arguments.given(options, ForecastSettings.model_fields)
    try:
        return ForecastSettings.model_validate(
            {name: str(own) if isinstance(own, Path) else own for name, own in given.items()}
        )
    except ValidationError as invalid:
        first = invalid.errors()[0]
        message = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if not first["loc"]:
            raise InputError(message) from None
        flag = "--" + str(first["loc"][0]).replace("_", "-")
        raise InputError(f"{flag} {first['input']}: {message}") from None
