"""What the commands share: their parser, common options, and checks on the paths they write."""

import argparse
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from subnyquist.files.outputs import check_outputs as check_outputs


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # No abbreviations: they would break with each new option, and `run` passes others on.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        # Before Python 3.14, argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def number(text: str) -> float:
    """An int where it is one, so that a large seed keeps its digits."""
    try:
        return int(text) if re.fullmatch(r"[+-]?\d{1,30}", text) else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 1e3") from None


def path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser refuses "~lock.csv")


def seconds(parser: argparse.ArgumentParser, flag: str, text: str) -> None:
    parser.add_argument(flag, type=number, metavar="SECONDS", help=text)


def add_modulation(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--modulation", type=path, metavar="TABLE", help=text)
    parser.add_argument(
        "--angle-unit", choices=["deg", "rad"], help="of that table, if its header does not say"
    )


def add_seeing(parser: argparse.ArgumentParser, default: str = "Lites 1987") -> None:
    text = f"your seeing, as a spectrum or a time series (default: {default})"
    parser.add_argument("--seeing", type=path, metavar="TABLE", help=text)
    seconds(parser, "--seeing-sample-time", "of a series with no time column (default: 1e-3)")


def add_hardware(parser: argparse.ArgumentParser) -> None:
    seconds(parser, "--duration", "of the observation (default: 1)")
    seconds(parser, "--step-time", "of the modulator (default: 1e-3)")
    seconds(parser, "--exposure-time", "of the camera (default: 1e-2)")
    seconds(parser, "--settling-time", "that the modulator takes between states (default: 0)")
    seconds(parser, "--dead-time", "at the end of each exposure (default: 0)")
    parser.add_argument("--dwell", type=number, metavar="STEPS", help="for which a row is held")
    parser.add_argument("--noise", choices=["additive", "photon"], help="(default: additive)")


def add_light(parser: argparse.ArgumentParser) -> None:
    vector: dict[str, Any] = {"type": number, "nargs": 4, "metavar": tuple("IQUV")}
    parser.add_argument("--stokes", **vector, help="(default: 1 1.2e-3 5e-3 1e-3)")
    parser.add_argument("--beta", **vector, help="relative change of each per unit of seeing")
    text = "with two axes, the length of (c_Q, c_U, c_V) on each (default: 0.017)"
    parser.add_argument("--gradient", type=number, help=text)
    parser.add_argument("--seed", type=number, help="(default: 0)")


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    text = "replace a file that is not an earlier output of the same kind"
    parser.add_argument("--overwrite", action="store_true", help=text)


def add_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-j", "--jobs", type=number, help="processes (default: one for each core)")


def jobs_of(options: argparse.Namespace) -> int:
    from joblib import cpu_count

    from subnyquist.core.checks import whole

    cores = cpu_count()
    return cores if options.jobs is None else min(whole("--jobs", options.jobs), cores)


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The options that the user set; the rest keep the library's defaults."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}
