"""The modulation of each frame, from a keyword of its header."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.modulation import read_states
from subnyquist.frames.cadence import Slots
from subnyquist.frames.images import Image, as_number
from subnyquist.physics import optics

PRECEDENTS = 1000


@dataclass(frozen=True)
class PlateAngle:
    """The keyword holds the angle of a half-wave plate."""

    key: str
    unit: str

    def row(self, image: Image) -> Floats:
        angle = image.number(self.key)
        if self.unit == "rad" and abs(angle) > 8 * np.pi:
            raise InputError(f"{self.key} is {angle:g}, past 8π: is it in degrees, not radians?")
        return optics.half_wave(np.array([np.radians(angle) if self.unit == "deg" else angle]))


class TableState:
    """The keyword names a row of a table: by its label, or else counted from 0."""

    def __init__(self, key: str, table: Path, angle_unit: str | None) -> None:
        rows, labels = read_states(table, angle_unit)
        self.key, self._table = key, table
        self._labels = labels or [str(number) for number in range(len(rows))]
        self._rows = dict(zip(map(_plain, self._labels), rows, strict=True))
        if len(self._rows) < len(rows):
            raise InputError(f"{table}: two rows have the same label")

    def row(self, image: Image) -> Floats:
        state = image.required(self.key)
        if (row := self._rows.get(_plain(state))) is None:
            known = ", ".join(self._labels[:8]) + (", …" if len(self._labels) > 8 else "")
            raise InputError(
                f"{self.key} is {state}, and the rows of {self._table} are {known}; "
                "a column `state` in the table can label them otherwise"
            )
        return row


def _plain(label: str) -> float | str:
    """1, 1.0 and '01' are one label, and so are q+ and Q+."""
    number = as_number(label)
    return label.casefold() if number is None else number


def with_lost_frames(rows: Floats, slots: Slots) -> Floats:
    """A row for every exposure. A lost frame gets the state that elsewhere follows the one before.

    No count is fitted with such a row. It only keeps a cycle whole for the demodulator's checks.
    """
    every = np.full((slots[-1] + 1, *rows.shape[1:]), np.nan)
    every[slots] = rows
    followed = np.flatnonzero(np.diff(slots) == 1)[:PRECEDENTS]
    for lost in np.setdiff1d(np.arange(len(every)), slots):
        distance = np.abs(rows[followed] - every[lost - 1]).reshape(len(followed), -1).sum(axis=1)
        every[lost] = rows[followed[distance.argmin()] + 1]
    return every
