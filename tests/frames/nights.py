"""Frames for `stack`, built with none of the library's optics or writers."""

import shlex
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.io import fits

import subnyquist

START = datetime(2024, 5, 1, 23, 59, 59, 900_000)  # the series crosses midnight
BEAMS = "--beam1 1:5,0:6 --beam2 1:5,8:14"
PLATE = "--angle-key HWPANGLE --angle-unit deg"
STACK = f"stack night {BEAMS} {PLATE} -o out.nc"
CYCLE = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def moment(number):
    return START + timedelta(seconds=0.02 * number)


def raw(number):
    """Each value tells its frame, row and column."""
    return (1000 + 100 * number + np.arange(6 * 14).reshape(6, 14)).astype(np.uint16)


def name(number, folder="night"):
    """Not in the order of time: f10 sorts before f2."""
    return Path(folder, f"f{number}.fits")


def header(number, **cards):
    own = {"DATE-OBS": moment(number).isoformat(), "HWPANGLE": 22.5 * (number % 4)} | cards
    return fits.Header({key: value for key, value in own.items() if value is not None})


def put(number, data=None, folder="night", **cards):
    Path(folder).mkdir(exist_ok=True)
    data = raw(number) if data is None else data
    fits.writeto(name(number, folder), data, header(number, **cards), overwrite=True)


def stacked(cli, line=STACK):
    ran = cli(line)
    assert ran.status == 0, ran.err
    return subnyquist.read_observation(shlex.split(line)[-1]), ran.out


def counts_of(observation, name="counts"):
    return observation[name].transpose("exposure", "beam", ...).values


EXPECTED = np.array([[raw(n)[1:5, :6], raw(n)[1:5, 8:]] for n in range(12)], float)


def refused(cli, line, *words):
    before = set(Path().rglob("*"))
    ran = cli(line)
    assert ran.status == 2, ran.out
    assert [word for word in words if word not in ran.err] == [], ran.err
    assert set(Path().rglob("*")) == before


def write_cycle(labels=None, order=(0, 1, 2, 3), heading="state"):
    lines = [f"{heading},I,Q,U,V" if labels else "I,Q,U,V"]
    for row in order:
        lines.append(",".join(map(str, [*(labels or [])[row : row + 1], 1, *CYCLE[row]])))
    Path("cycle.csv").write_text("\n".join(lines) + "\n")


STATES = STACK.replace(PLATE, "--modulation cycle.csv --state-key STATE")


def warnings_of(cli, line):
    ran = cli(line)
    assert ran.status == 0, ran.err
    return "\n".join(line for line in ran.err.splitlines() if line.startswith("warning"))


def with_options(options, line=STACK):
    return line.replace(" -o ", f" {options} -o ")
