"""A table's column of times: seconds, Julian days, dates, or the time of day."""

import re
from dataclasses import dataclass

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, warn
from subnyquist.files.tables.reader import Table, is_blank
from subnyquist.observation.belonging import plain
from subnyquist.observation.times import CLOCK, TIME_NAMES, elapsed, is_julian
from subnyquist.observation.units import SECONDS

TIME_ALIASES = dict.fromkeys(TIME_NAMES[1:], "time")

_EPOCHS = {(2.4e6, 2.5e6): 86400.0, (9e8, 4e9): 1.0, (9e11, 4e12): 1e-3}
_EPOCHS |= {(9e14, 4e15): 1e-6, (9e17, 4e18): 1e-9}
"""Times of this size can only be Julian days, or Unix times in s, ms, µs or ns."""
MJDS = (40_000, 80_000)
"""Where modified Julian days and a spreadsheet's dates lie, but also the seconds of a day."""


@dataclass(frozen=True)
class Times:
    values: Floats
    """NaN where blank."""
    unit: float | None
    """The seconds in one unit of the values; None if the table does not say."""

    def seconds(self, table: Table) -> Floats:
        """From the earliest. A time with no unit is in seconds, unless it could be in days."""
        heading = table.headings["time"]
        if self.unit is None and table.units["time"]:
            raise InputError(
                f"the unit of {heading} must be such as s or ms, not {table.units['time']}"
            )
        if (
            self.unit is None
            and MJDS[0] < self.values[0] < MJDS[1]
            and np.ptp(self.values) < len(table) / 2
        ):
            raise InputError(
                f"the column {heading} could be in seconds or in days; name it time_s or time_days"
            )
        return (self.values - np.nanmin(self.values)) * (self.unit or 1)


def read_times(table: Table) -> Times | None:
    """The column `time`. If it cannot be understood, that is said, and None is returned."""
    if "time" not in table:
        return None
    heading = table.headings["time"]
    try:
        values = table.column("time", blanks=True)
    except InputError:
        return _from_text(table)
    if not np.isfinite(values).any():
        return None
    typical = np.nanmedian(values)
    by_size = [unit for (low, high), unit in _EPOCHS.items() if low < typical < high]
    if by_size == [SECONDS["d"]] and np.nanmedian(np.diff(values)) >= 0.5:
        by_size = []  # a counter of clock ticks
    unit = SECONDS.get(table.unit("time")) or (SECONDS["d"] if is_julian(heading) else None)
    return Times(values, unit or next(iter(by_size), None))


def read_stamps(table: Table) -> Times | None:
    """As `read_times`, where none are needed: there a bare T may well be a temperature."""
    times = read_times(table)
    if times and times.unit is None and re.match(r"T(?![a-zA-Z])", table.headings["time"]):
        return None
    return times


def _from_text(table: Table) -> Times | None:
    """Seconds from the first time. A time of day may have its date in another column."""
    cells = table.cells["time"]
    for heading, dates in table.others.items():
        # One date tells nothing, and may have stayed as it was at midnight.
        if plain(heading) in ("DATE", "DATEOBS") and dates.nunique() > 1:
            cells = cells.mask(cells.str.match(CLOCK.pattern), dates + " " + cells)
    seconds = elapsed(cells.to_numpy())
    unread = cells[np.isnan(seconds) & ~is_blank(cells)]
    if unread.empty:
        return Times(seconds, 1.0)
    # A column of numbers with a slip in it is better named by that slip.
    line = unread.str.fullmatch(r"[-+\d.,eE]+").idxmin()
    warn(
        f"the column {table.headings['time']} is ignored: {cells[line][:40]!r} in line {line} "
        "is not a number, a date or a time of day"
    )
    return None
