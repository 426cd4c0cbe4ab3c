"""What a FITS header says of the camera and the time: one list of keywords for every reader."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
from astropy.io import fits

from subnyquist.core.errors import InputError, warn
from subnyquist.files.fits.text import fits_unit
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


def text(header: fits.Header, key: str) -> str:
    """A keyword's value; empty if it is absent or has none."""
    try:
        value = header.get(key)
    except fits.VerifyError:  # a card against the standard, such as text without quotes
        header.cards[key].verify("silentfix+ignore")
        value = header.get(key)
    return "" if value is None else str(value).strip()


def first_number(header: fits.Header, keys: Iterable[str]) -> tuple[str, float] | None:
    """The first of `keys` that holds a number above zero, and that number."""
    numbers = ((key, as_number(text(header, key))) for key in keys)
    return next(((key, number) for key, number in numbers if number and number > 0), None)


def gain(header: fits.Header) -> tuple[str, float]:
    """The keyword that gives the electrons per count, and their number."""
    found = first_number(header, GAIN)
    if not found:
        raise InputError(f"none of {', '.join(GAIN)} holds a gain; give --gain as a number")
    key, number = found
    is_in_electrons = re.search(r"(?i)electron|\be-? ?(/|per)", header.comments[key])
    if key == "GAIN" and number >= LEAST_SETTING and not is_in_electrons:
        raise InputError(
            f"GAIN is {number:g}, which may be the camera's setting and not its electrons per "
            "count; give --gain as a number"
        )
    return found


def wavelength_unit(header: fits.Header) -> str | None:
    """Of WAVELNTH: from its comment, or from WAVEUNIT, which may be a power of ten of metres."""
    stated = text(header, "WAVEUNIT")
    named = {"-10": "Angstrom", "-9": "nm", "-6": "um", "0": "m"}.get(stated, stated)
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
        stated = text(header, key)
        level = as_number(stated)
        if level is not None and level > 1:
            return min(level, type_maximum(header) or math.inf)
        if level != 0 and stated not in ("", "False"):
            warn(f"its header gives the saturation as {stated!r}, which is no level, and ignored")
    return None


@dataclass(frozen=True)
class Moment:
    seconds: float
    dated: bool
    """The seconds count from 1970 at the telescope, not from a zero of the clock's own."""
    is_time_of_day: bool = False
    """The time was written apart from any date, which may then not have changed at midnight."""

    def date(self) -> pd.Timestamp:
        return pd.Timestamp(round(self.seconds * 1e6), unit="us")


def moment_of(header: fits.Header, key: str, unit: float | None = None) -> Moment:
    """From a date and time, a time of day, a Julian date, or a number of `unit` seconds."""
    stated = _dated_text(header, key)
    if not stated:
        others = [name for name in header if re.search("DATE|TIME|JD|^UT", name)]
        hint = f" (it has {', '.join(others[:8])})" if others else ""
        raise InputError(f"the keyword {key} is missing or blank; give --time-key{hint}")
    number = as_number(stated)
    if number is not None:
        if unit is None and is_julian(key):
            return julian(key, number)
        return Moment(number * (unit or 1), dated=False)
    is_time_of_day = bool(CLOCK.match(stated)) or ":" not in stated
    if CLOCK.match(stated):  # of the day that DATE-OBS gives, if it gives nothing more
        day = _dated_text(header, "DATE-OBS")
        stated = stated if ":" in day else f"{day} {stated}".strip()
    elif ":" not in stated:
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
        try:
            moment = moment_of(header, key)
            if moment.dated:
                return moment.date()
        except InputError:
            continue
    return None


def reference_of(header: fits.Header) -> pd.Timestamp | None:
    """The date that the header's time axes count from."""
    date = dates_of([text(header, "DATEREF")])[0]
    if pd.notna(date) and date.year != 1858:
        return date  # wcslib writes the zero of the MJD where none was given
    for key in ("MJDREF", "JDREF"):
        whole, integer, fraction = (
            as_number(text(header, key + suffix)) for suffix in ("", "I", "F")
        )
        moment = julian(key, whole or (integer or 0) + (fraction or 0))
        if moment.dated:
            return moment.date()
    return None


def _dated_text(header: fits.Header, key: str) -> str:
    """With the standard's old form DD/MM/YY, which is for the years 1900 to 1999, made new."""
    stated = text(header, key) or text(header, key.replace("-", "_"))
    return re.sub(r"^(\d\d)/(\d\d)/(\d\d)(?!\d)", r"19\3-\2-\1", stated)


def julian(key: str, days: float) -> Moment:
    """A heliocentric or barycentric date is up to 500 s from the telescope's."""
    mjd = days - JD_OF_MJD_ZERO if days > JD_OF_MJD_ZERO else days
    if not 15_000 < mjd < 100_000 or re.search("(?i)[hb]m?jd|hel|bar", key):
        return Moment(mjd * SECONDS["d"], dated=False)
    return Moment((mjd - MJD_OF_1970) * SECONDS["d"], dated=True)
