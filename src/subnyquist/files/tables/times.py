"""A table's column of times: seconds, Julian days, dates, or the time of day."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import warn
from subnyquist.files.tables.numerals import BLANKS
from subnyquist.files.tables.reader import Table
from subnyquist.observation.units import SECONDS

_HEADINGS = "t timestamp times elapsed elapsed_time time_obs utc ut mjd_obs mjd jd hjd bjd bjd_tdb"
TIME_ALIASES = dict.fromkeys([*_HEADINGS.split(), "date_obs", "datetime", "date"], "time")

_EPOCHS = {(2.4e6, 2.5e6): 86400.0, (9e8, 4e9): 1.0, (9e11, 4e12): 1e-3}
_EPOCHS |= {(9e14, 4e15): 1e-6, (9e17, 4e18): 1e-9}
"""Times of this size can only be Julian days, or Unix times in s, ms, µs or ns."""
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)")


@dataclass(frozen=True)
class Times:
    values: Floats
    """NaN where blank."""
    unit: float | None
    """In seconds; None if the table does not say."""


def read_times(table: Table) -> Times | None:
    """The column `time`. If it cannot be understood, that is said, and None is returned."""
    if "time" not in table:
        return None
    heading = table.headings["time"]
    try:
        values = table.numbers("time", blanks=True)[:, 0]
    except InputError:
        seconds = _from_text(table)
        return None if seconds is None else Times(seconds, 1.0)
    if not np.isfinite(values).any():
        return None
    days = re.search(r"(?<![a-z])[mhb]?jd(?![a-z])", heading.lower())
    typical = np.nanmedian(values)
    by_size = [unit for (low, high), unit in _EPOCHS.items() if low < typical < high]
    if by_size == [SECONDS["d"]] and np.nanmedian(np.diff(values)) >= 0.5:
        by_size = []  # a counter of clock ticks
    unit = SECONDS.get(table.units["time"]) or (SECONDS["d"] if days else None)
    return Times(values, unit or next(iter(by_size), None))


def read_stamps(table: Table) -> Times | None:
    """As `read_times`, where none are needed: there a bare T may well be a temperature."""
    times = read_times(table)
    if times and times.unit is None and re.match(r"T(?![a-zA-Z])", table.headings["time"]):
        return None
    return times


def _from_text(table: Table) -> Floats | None:
    """Seconds from the first time."""
    cells = table.cells["time"]
    blank = np.array([cell.lower() in BLANKS for cell in cells])
    clock = [_TIME_OF_DAY.fullmatch(cell) for cell in cells]
    if any(clock):
        parts = [
            [p.replace(",", ".") for p in own.groups()] if own else ["nan"] * 3 for own in clock
        ]
        seconds = np.array(parts, float) @ [3600, 60, 1]
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=86400)  # past midnight
    else:
        seconds = _from_dates([re.sub(r"(?<=:\d\d),(?=\d)", ".", cell) for cell in cells])
    unread = ~blank if seconds is None else np.isnan(seconds) & ~blank
    if seconds is None or unread.any():
        # A column of numbers with a slip in it is better named by that slip.
        words = [at for at in np.flatnonzero(unread) if not re.fullmatch(r"[-+\d.,eE]+", cells[at])]
        at = (words or [unread.argmax()])[0]
        warn(
            f"the column {table.headings['time']} is ignored: {cells[at][:40]!r} in line "
            f"{table.lines[at]} is not a number, a date or a time of day"
        )
        return None
    return seconds - np.nanmin(seconds)


def _from_dates(texts: list[str]) -> Floats | None:
    """Only intervals matter, so 01/05/2024 is read in the order that keeps them shorter."""
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    readings = [dates]
    if dates.isna().all() and ":" in texts[0]:
        with warnings.catch_warnings(action="ignore"):  # of the order that pandas settles on
            readings = [
                pd.to_datetime(texts, dayfirst=order, utc=True, errors="coerce")
                for order in (True, False)
            ]
    seconds = [
        np.asarray((own - own.min()).total_seconds()) for own in readings if own.notna().any()
    ]
    return min(seconds, key=lambda own: (np.isnan(own).sum(), np.nanmax(own)), default=None)
