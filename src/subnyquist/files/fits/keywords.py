"""What a FITS header says of the camera and the time: one list of keywords for every reader."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import pandas as pd
from astropy.io import fits

from subnyquist.core.errors import InputError, some, warn
from subnyquist.files.fits.text import fits_unit, matching, number, text
from subnyquist.observation.times import CLOCK, dates_of, is_julian
from subnyquist.observation.units import SECONDS, as_number

SATURATION = ("SATURATE", "SATLEVEL", "SATURLEV", "SATURATN", "SATLEV", "SAT_LEV", "SATVALUE")
EXPOSURE_TIME = ("EXPTIME", "XPOSURE", "EXPOSURE", "EXP_TIME", "ITIME", "INTTIME")
CADENCE = ("CADENCE", *EXPOSURE_TIME)
GAIN = ("EGAIN", "EPERDN", "CCDGAIN", "GAIN")
"""The keywords of the electrons per count. A camera that writes EGAIN has a setting in GAIN."""
START = ("DATE-BEG", "MJD-BEG", "DATE-OBS", "MJD-OBS")
WAVELENGTH_UNITS = ("Angstrom", "nm", "um", "m")
TIME_OF_DAY = ("TIME-OBS", "TIME_OBS", "UTC-OBS", "UTSTART", "UT", "UTC")
"""Where it stands when the date stands alone."""
FAILED_DATASUM = (
    "its DATASUM fails, so it was damaged or changed. If it was changed on purpose, give "
    "--ignore DATASUM"
)
LEAST_SETTING = 10
"""A bare GAIN of this or more is a CMOS camera's setting, such as 120."""
JD_OF_MJD_ZERO = 2_400_000.5
MJD_OF_1970 = 40_587
"""The modified Julian date of 1970-01-01, from which NumPy counts its times."""


def first_number(header: fits.Header, keys: Iterable[str]) -> tuple[str, float] | None:
    """The first of `keys` that holds a number above zero, and that number."""
    return next(((key, number(header, key)) for key in keys if number(header, key) > 0), None)


def gain(header: fits.Header) -> tuple[str, float]:
    """The keyword that gives the electrons per count, and their number."""
    found = first_number(header, GAIN)
    if not found:
        raise InputError(f"none of {', '.join(GAIN)} holds a gain; give --gain as a number")
    key, electrons = found
    is_in_electrons = re.search(r"(?i)electron|\be-? ?(/|per)", header.comments[key])
    if key == "GAIN" and electrons >= LEAST_SETTING and not is_in_electrons:
        raise InputError(
            f"GAIN is {electrons:g}, which may be the camera's setting and not its electrons per "
            "count; give --gain as a number"
        )
    return found


def wavelength_unit(header: fits.Header) -> str | None:
    """Of WAVELNTH: from its comment, or from WAVEUNIT, which may be a power of ten of metres."""
    stated = text(header, "WAVEUNIT")
    shorthand = {"A": "Angstrom", "-10": "Angstrom", "-9": "nm", "-6": "um", "0": "m"}
    named = shorthand.get(stated, stated)
    comment = header.comments["WAVELNTH"] if "WAVELNTH" in header else ""
    units = map(fits_unit, [*re.findall(r"\w\w+|(?<=\[)m(?=\])", comment), named])
    return next((unit for unit in units if unit in WAVELENGTH_UNITS), None)


def type_maximum(header: fits.Header) -> float | None:
    """The largest value that an image of whole counts can hold.

    Scaled integers have no such ceiling, since a writer maps the brightest pixel to the top.
    """
    bits = header["BITPIX"]
    if bits not in (8, 16, 32) or header.get("BSCALE", 1) != 1:
        return None
    return float(255 if bits == 8 else 2 ** (bits - 1) - 1) + header.get("BZERO", 0)


def saturation(header: fits.Header) -> float | None:
    """The level that the header states, but no more than its integers hold."""
    for key in SATURATION:
        if number(header, key) > 1:
            return min(number(header, key), type_maximum(header) or math.inf)
        if not re.fullmatch("|False|[0.]+", text(header, key)):
            warn(f"its {key} is no level of saturation, and is ignored")
    return None


class Moment(NamedTuple):
    seconds: float
    dated: bool
    """The seconds count from 1970 at the telescope, not from a zero of the clock's own."""
    is_time_of_day: bool = False
    """The time was written apart from any date, which may then not have changed at midnight."""

    def date(self) -> pd.Timestamp | None:
        return pd.Timestamp(round(self.seconds * 1e6), unit="us") if self.dated else None


def moment_of(header: fits.Header, key: str, unit: float | None = None) -> Moment:
    """From a date and time, a time of day, a Julian date, or a number of `unit` seconds."""
    stated = _dated_text(header, key)
    if not stated:
        others = matching(header, ".*(DATE|TIME|JD).*|UT.*")
        hint = f" (it has {some(others)})" if others else ""
        raise InputError(f"the keyword {key} is missing or blank; give --time-key{hint}")
    value = as_number(stated)
    if value is not None:
        is_in_days = unit is None and is_julian(key)
        return julian(key, value) if is_in_days else Moment(value * (unit or 1), dated=False)
    is_time_of_day = bool(CLOCK.match(stated)) or ":" not in stated
    day = _dated_text(header, "DATE-OBS")
    if CLOCK.match(stated) and ":" not in day:  # a time of the day that DATE-OBS gives
        stated = f"{day} {stated}".strip()
    if ":" not in stated:
        clocks = (text(header, name) for name in TIME_OF_DAY)
        stated = f"{stated} {next(filter(CLOCK.match, clocks), '')}".strip()
    date = dates_of([stated])[0]
    if pd.isna(date):
        raise InputError(
            f"the keyword {key} holds {stated!r}, which is no date such as 2024-05-01T21:30:05.25"
        )
    if ":" not in stated:
        raise InputError(
            f"{key} holds no time of day, and there is no TIME-OBS such as 21:30:05.25; "
            "give --time-key"
        )
    return Moment(date.timestamp(), not CLOCK.match(stated), is_time_of_day)


def start_of(header: fits.Header) -> pd.Timestamp | None:
    """When the observation began, if the header gives both the date and the time of day."""
    for key in START:
        with suppress(InputError):
            moment = moment_of(header, key)
            if moment.dated:
                return moment.date()
    return None


def reference_of(header: fits.Header) -> pd.Timestamp | None:
    """The date that the header's time axes count from."""
    date = dates_of([text(header, "DATEREF")])[0]
    if date.year > 1858:  # wcslib writes the zero of the MJD where none was given
        return date
    for key in ("MJDREF", "JDREF"):
        days = number(header, key) or number(header, f"{key}I") + number(header, f"{key}F")
        if days:
            return julian(key, days).date()
    return None


def _dated_text(header: fits.Header, key: str) -> str:
    """With the standard's old form DD/MM/YY, which is for the years 1900 to 1999, made new."""
    stated = text(header, key) or text(header, key.replace("-", "_"))
    return re.sub(r"^(\d\d)/(\d\d)/(\d\d)(?!\d)", r"19\3-\2-\1", stated)


def julian(key: str, days: float) -> Moment:
    """A heliocentric or barycentric date is up to 500 s off, and so dates nothing."""
    mjd = days - JD_OF_MJD_ZERO if days > JD_OF_MJD_ZERO else days
    is_date = 15_000 < mjd < 100_000 and not re.search("(?i)[hb]m?jd|hel|bar", key)
    return Moment((mjd - MJD_OF_1970) * SECONDS["d"], is_date)
