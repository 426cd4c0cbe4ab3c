"""The modulation of each frame: from a keyword of its header, or from its place in the series."""

import os
import re
from dataclasses import dataclass
from numbers import Real

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, some
from subnyquist.files.tables.modulation import (
    ANGLE_UNITS,
    ROWS_OF,
    ModulationLike,
    in_radians,
    read_modulation,
    read_states,
)
from subnyquist.observation.units import as_number

PRECEDENTS = 1000
"""Pairs of consecutive frames that are searched for the state after a given one."""
NO_ANGLE = re.compile(r"-?9{3,}(\.9+)?")
"""What a controller writes when it has no reading, such as −999."""
PLATES = {name: ROWS_OF[name,] for name in ("half_wave", "quarter_wave")}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
"""The nodes and weights of Gauss's quadrature, which give the mean over a sweep to rounding."""


@dataclass(frozen=True)
class PlateAngle:
    """The keyword holds the angle of a plate, which turns on by `sweep` during the frame."""

    key: str
    unit: str | None
    sweep: float
    """In degrees."""
    plate: str

    def __post_init__(self) -> None:
        checks.one_of("--plate", self.plate, PLATES)
        if self.unit not in ANGLE_UNITS:
            raise InputError(f"{self.key} could be in degrees or radians; give --angle-unit")
        if not (isinstance(self.sweep, Real) and abs(self.sweep) < 90):
            raise InputError(
                f"--sweep must lie between −90 and 90 degrees, not {self.sweep!r}: over 90°, "
                "a plate's modulation of Q and U averages to nothing"
            )

    def row(self, text: str) -> Floats | None:
        """For this value of the keyword; None if the plate's angle was not read."""
        angle = as_number(text)
        if angle is None:
            raise InputError(f"the keyword {self.key} must be a number, not {text!r}")
        if NO_ANGLE.fullmatch(f"{angle:.12g}"):
            return None
        start = in_radians(angle, self.unit, self.key)
        if not self.sweep:
            return PLATES[self.plate](np.array([start]))
        angles = start + np.radians(self.sweep) * (1 + NODES) / 2
        return WEIGHTS @ PLATES[self.plate](angles[:, None]) / 2


class TableState:
    """The keyword names a row of a table: by its label, or else counted from 0."""

    def __init__(self, key: str, table: ModulationLike, angle_unit: str | None) -> None:
        if isinstance(table, str | os.PathLike):
            rows, labels = read_states(table, angle_unit)
        else:
            states = getattr(table, "coords", {}).get("state")  # as a calibration has them
            labels = None if states is None else list(map(str, states.values))
            rows = read_modulation(table, angle_unit)
            table = "the modulation"
        self.key = key
        self._table = table
        self._labels = labels or [str(number) for number in range(len(rows))]
        self._rows = dict(zip(map(_label, self._labels), rows, strict=True))
        if len(self._rows) < len(rows):
            raise InputError(f"{table}: two rows have the same label")

    def row(self, state: str) -> Floats:
        row = self._rows.get(_label(state))
        if row is None:
            raise InputError(
                f"{self.key} is {state}, and the rows of {self._table} are {some(self._labels)}; "
                "a column `state` in the table can label them otherwise"
            )
        return row


def _label(label: str) -> float | str:
    """1, 1.0 and '01' are one label, and so are q+ and Q+."""
    number = as_number(label)
    return label.casefold() if number is None else number


def rows_of_every_frame(rows: dict[int, Floats], exposures: int) -> Floats:
    """A row for every exposure. A lost frame gets the state that elsewhere follows the one before.

    No count is fitted with such a row. It only keeps a cycle whole for the demodulator's checks.
    """
    first = rows[min(rows)]
    every = np.array([rows.get(slot, first) for slot in range(exposures)])
    followed = np.array([slot for slot in rows if slot + 1 in rows][:PRECEDENTS], int)
    for lost in sorted(set(range(1, exposures)) - set(rows)) if len(followed) else []:
        distance = np.abs(every[followed] - every[lost - 1]).reshape(len(followed), -1).sum(axis=1)
        every[lost] = every[followed[distance.argmin()] + 1]
    return every
