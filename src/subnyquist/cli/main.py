"""The `subnyquist` command. Exit status: 0 on success, 2 on bad input, 1 otherwise."""

import gc
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from importlib import import_module

from cyclopts import App, CycloptsError, Parameter

import subnyquist
from subnyquist.cli import process
from subnyquist.core.errors import InputError

COMMANDS = {
    "run": "Run the study with Snakemake, into ./results.",
    "overlay": "Overlay the ratio curves of studies that have been run.",
    "simulate": "Simulate an observation. The defaults are the paper's.",
    "calibrate": "Fit the modulation to a table of counts under known light.",
    "stack": "Turn the FITS frames of one camera, or of two, into an observation.",
    "demodulate": "Recover the Stokes vector of each pixel of an observation.",
    "compare": "Compare modulation schemes, and your own, at equal photons.",
    "forecast": "Forecast the errors of Q, U and V from a camera's data sheet.",
}
"""Each is the function `command` in a module of its name, which is imported only when used."""

EXAMPLES = """examples:
  subnyquist simulate -o observation.nc
  subnyquist demodulate observation.nc -o stokes.nc --plot stokes.png
  subnyquist calibrate calibration.csv --retardance-deg 90 -o modulation.csv
  subnyquist stack night/*.fits --beam1 0:40,0:100 --beam2 0:40,110:210 \\
      --angle-key HWPANGLE --angle-unit deg -o observation.nc
  subnyquist compare --modulation mine.csv -o comparison
  subnyquist forecast --electrons 30000 --frame-time 0.025 -o forecast
  subnyquist run --configfile config/quick.yaml

`subnyquist COMMAND --help` has more."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 2 for bad input, and 1 for any other failure."""
    words = list(sys.argv[1:] if argv is None else argv)
    app = App(
        "subnyquist",
        help="Dual-beam polarimetry through atmospheric seeing.",
        version=lambda: subnyquist.__version__,
        default_parameter=Parameter(negative=(), json_list=False, allow_repeating=True),
        help_format="markdown",
        end_of_options_delimiter="" if words[:1] == ["run"] else "--",  # Snakemake gets its own
    )
    for name, summary in COMMANDS.items():
        app.command(f"subnyquist.cli.{name}:command", name, help=summary)
    named = [word for word in words[:1] if word in COMMANDS]
    try:
        command, bound, _ = app.parse_args(words, exit_on_error=False, print_error=False)
        with process.plain_warnings():
            command(*bound.args, **bound.kwargs)
    except CycloptsError as error:
        return _fail(f"{_cause(error)} (see {' '.join(['subnyquist', *named])} --help)", 2)
    except InputError as error:
        return _fail(error, 2)
    except OSError as error:
        return _fail(error, 1)
    except (MemoryError, BrokenExecutor):
        return _fail("out of memory, or a worker was killed; try fewer --jobs", 1)
    if command.__name__ == "help_print":
        print(import_module(f"subnyquist.cli.{named[0]}").EXAMPLES if named else EXAMPLES)
    return 0 if words else 2


def program() -> None:
    """The entry point, which also takes charge of the process's signals and streams."""
    process.tolerate_closed_streams()
    try:
        with process.unwinding_on_signals():
            status = main()
    except KeyboardInterrupt:
        status = _fail("interrupted", 1)
    gc.freeze()  # or Python would search the libraries' objects for garbage, for a quarter second
    sys.exit(status)


def _cause(error: CycloptsError) -> str:
    """The forecast's flags are checked by pydantic, whose own message is for programmers."""
    from pydantic import ValidationError

    if not isinstance(error.__cause__, ValidationError):
        return str(error)
    from subnyquist.api.forecasting import explained

    return explained(error.__cause__)


def _fail(message: object, status: int) -> int:
    process.say(f"error: {message}")
    return status
