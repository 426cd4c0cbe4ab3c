"""The `subnyquist` command. Exit status: 0 on success, 2 on bad input, 1 otherwise."""

import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext

import subnyquist
from subnyquist.cli import (
    calibrate,
    compare,
    demodulate,
    forecast,
    overlay,
    process,
    run,
    simulate,
    stack,
)
from subnyquist.cli.arguments import Parser, add_overwrite
from subnyquist.core.errors import InputError

# Each module imports the library only when it is named, which keeps --help quick.
COMMANDS = {
    "run": run,
    "overlay": overlay,
    "simulate": simulate,
    "calibrate": calibrate,
    "stack": stack,
    "demodulate": demodulate,
    "compare": compare,
    "forecast": forecast,
}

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
    description = "Dual-beam polarimetry through atmospheric seeing."
    parser = Parser(prog="subnyquist", description=description, epilog=EXAMPLES)
    parser.add_argument("--version", action="version", version=subnyquist.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        text = module.__doc__
        own = commands.add_parser(name, help=text, description=text, epilog=module.EXAMPLES)
        if name in (sys.argv[1:] if argv is None else argv):
            module.add_arguments(own)
            if module is not run:
                add_overwrite(own)
    options, others = parser.parse_known_args(argv)
    if others and options.command != "run":
        commands.choices[options.command].error(f"unrecognized arguments: {' '.join(others)}")
    options.others = others
    try:
        with process.plain_warnings():
            return COMMANDS[options.command].execute(options)
    except InputError as error:
        return _fail(error, 2)
    except OSError as error:
        return _fail(error, 1)
    except (MemoryError, BrokenExecutor):
        return _fail("out of memory, or a worker was killed; try fewer --jobs", 1)


def program() -> None:
    """The entry point. `run` leaves the signals to Snakemake."""
    process.tolerate_closed_streams()
    try:
        with nullcontext() if sys.argv[1:2] == ["run"] else process.unwinding_on_signals():
            status = main()
    except KeyboardInterrupt:
        status = _fail("interrupted", 1)
    sys.exit(status)


def _fail(message: object, status: int) -> int:
    process.say(f"error: {message}")
    return status
