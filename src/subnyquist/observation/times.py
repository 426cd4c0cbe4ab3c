"""Times as people name and write them, in datasets, tables and headers alike.

A date is kept on the scale that it was written in, whether UTC or TAI, and every day has
86,400 s. So no table of leap seconds is needed.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.observation.names import plain
from subnyquist.observation.units import SECONDS, text_of

TIME_NAMES = re.compile(
    "TIME|T|TIMESTAMP|TIMEOBS|UTC|UT|MJDOBS|MJD|JD|HJD|BJD|DATEOBS|DATEBEG|DATEAVG|DATETIME|DATE"
)
"""The plain names of a variable, column or extension of times, with the finest first."""
CLOCK = re.compile(r"\d\d?:\d\d:")
"""A time of day needs its seconds, since 10:05 may as well be minutes and seconds."""
_PARTS = re.compile(r"(.*?)(\d\d?):(\d\d):((?:[0-5]\d|60)(?:[.,]\d*)?)(?!\d)(.*)")
_SCALE = re.compile(r"[ _]?(UTC?|TAI|GMT)$")


def is_time_name(name: object) -> bool:
    return bool(TIME_NAMES.fullmatch(plain(name)))


def is_julian(name: object) -> bool:
    """Whether a column or keyword of this name counts days: JD, MJD-OBS or "T (BJD)"."""
    return bool(re.search(r"(?<![a-z])[mhb]?jd|jd$", str(name).lower()))


def unit_and_epoch(variable: xr.Variable) -> tuple[str, str]:
    """The two parts of CF's "minutes since 2024-05-01". Either may be empty."""
    unit, *epoch = re.split("(?i) since ", text_of(variable.attrs.get("units", "")), maxsplit=1)
    return unit, "".join(epoch)


def holds_times(name: object, variable: xr.Variable) -> bool:
    """By its type, its unit or its name. A bare T is a temperature, as likely as not."""
    unit, epoch = unit_and_epoch(variable)
    is_named = is_time_name(name) and name != "T"
    return variable.dtype.kind in "mM" or unit.lower() in SECONDS or bool(epoch) or is_named


def readings(name: object, variable: xr.Variable) -> tuple[Floats, float | None]:
    """A clock's readings as numbers, and the seconds in one unit of them, if that is known.

    Dates become seconds from the earliest. A reading is NaN where it is blank, or no time at all.
    """
    if variable.dtype.kind not in "fiu":
        return elapsed(variable.values.ravel()).reshape(variable.shape), 1.0
    values = np.where(abs(variable.values) < 1e30, variable.values, np.nan)  # NetCDF's fill value
    unit = unit_and_epoch(variable)[0].lower()
    return values, SECONDS.get(unit, SECONDS["d"] if is_julian(name) else None)


def dates_of(texts: Iterable[object], dayfirst: bool | None = None) -> pd.DatetimeIndex:
    """Dates that start with the year, or any if `dayfirst` is given; NaT for other text.

    A time zone is taken out. A time of day alone falls on 1 January 1970.
    """
    minutes = []
    seconds = []
    for text in texts:
        minute, second = _minute_and_seconds(_SCALE.sub("", text_of(text).upper()))
        # Pandas would also read words, such as "today".
        minutes.append(minute if re.match(r"\d{4}\D|\d{8}|.{6,}\d:\d", minute) else "")
        seconds.append(second)
    codes, distinct = pd.factorize(np.array(minutes, object))
    style = "ISO8601" if dayfirst is None else "mixed"
    dates = pd.to_datetime(distinct, "coerce", bool(dayfirst), utc=True, format=style)
    microseconds = np.round(1e6 * np.array(seconds)).astype("m8[us]")
    return dates.tz_localize(None)[codes] + microseconds


def _minute_and_seconds(text: str) -> tuple[str, float]:
    """A minute that pandas can read, and the seconds since.

    It knows no decimal comma, no 60.0 of a camera that rounds, and no clock that runs on to 24:00.
    """
    text = text.replace("_", " ")
    found = _PARTS.fullmatch(text)
    if not found:
        return text, 0.0
    date, hour, minute, second, zone = found.groups()
    days = int(hour) // 24 if hour == "24" or not date else 0
    start = f"{date or '1970-01-01 '}{int(hour) - 24 * days:02}:{minute}{zone}"
    return start, days * SECONDS["d"] + float(second.replace(",", "."))


def without_blanks(times: np.ndarray) -> np.ndarray:
    """Each blank time is counted back from the next that is known, at the usual pace."""
    known = np.flatnonzero(pd.notna(times))
    if len(known) in (0, 1, len(times)) or times.dtype.kind not in "fmM":
        return times
    frames = np.arange(len(times))
    pace = np.median(np.diff(times[known]) / np.diff(known))
    later = known.take(known.searchsorted(frames), mode="clip")
    return times[later] - (later - frames) * pace


def elapsed(times: np.ndarray) -> Floats:
    """Seconds from the earliest of some dates, durations or texts; NaN where there is no time."""
    if times.dtype.kind in "mM":
        return (times - np.fmin.reduce(times)) / np.timedelta64(1, "s")
    seconds = elapsed(dates_of(times).to_numpy())
    if np.isnan(seconds).all():  # 01/05/2024 is read in the order that keeps the series shorter
        readings = [elapsed(dates_of(times, order).to_numpy()) for order in (True, False)]
        seconds = min(
            readings, key=lambda reading: (np.isnan(reading).sum(), np.fmax.reduce(reading))
        )
    if any(CLOCK.match(text_of(text)) for text in times):  # which may run past midnight
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=SECONDS["d"])
    return seconds - np.fmin.reduce(seconds)
