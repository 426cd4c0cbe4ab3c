"""What belongs together: one rule for frames, for their darks and flats, and for a table's rows.

A keyword and a column are treated alike, and go by their `plain` names.
"""

import re
import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.observation.names import plain
from subnyquist.observation.units import as_number

TOLERANCE = 0.05
"""A measured exposure time, gain or cadence may differ by this share from the one that was set."""


@dataclass(frozen=True)
class Fact:
    """Something that must agree."""

    names: str
    """A pattern for the keywords and columns that state it."""
    holds_for: str
    """Where it must agree: "light" among the frames or rows, and "dark" or "flat" in those too."""
    relative: float = 0
    absolute: float = 0
    has_case: bool = False
    """Whether capitals matter, as they do in the filters R and r, or V and v."""

    def agrees(self, one: str, other: str) -> bool:
        first = as_number(one)
        second = as_number(other)
        if first is None or second is None:
            return one == other if self.has_case else one.casefold() == other.casefold()
        return abs(first - second) <= self.relative * abs(second) + self.absolute


EXPOSURE_TIME = Fact(
    "(EXPTIME|E?XPOSURE(TIME)?|I(NT)?TIME|DURATION)(M?S)?", "light dark", TOLERANCE
)
WAVELENGTH = Fact("WAVELE?NG?TH(NM|UM|ANGSTROM)?", "light flat", 5e-7)
"""The tolerance is 3 mÅ, which is far within a solar line."""
FACTS = (
    Fact("INSTRUME|TELESCOP|DETECTOR|CAMERA(ID|NAME)?", "light dark flat"),
    Fact(r".*BIN(NING|FAC)?[XY\d]?|CCDSUM|[XY]ORGSUBF|ROWORDER", "light dark flat"),
    Fact("OFFSET|BLKLEVEL", "dark flat"),  # among lights, OFFSET may be the telescope's
    Fact("READOUTM?|READMODE|E?GAIN|EPERDN|CCDGAIN", "light dark flat", TOLERANCE),
    EXPOSURE_TIME,
    Fact("(SET|CCD)TEMP", "dark", absolute=3),  # the dark current doubles in about 6 K
    Fact(r"(FILTER|BAND)(\d|NAME|ID)?", "light flat", has_case=True),
    WAVELENGTH,
    Fact("(OBJECT|TARGET|STAR)(NAME|ID)?", "light"),
)
EXACT = Fact(".*", "")
"""A keyword that is not among the `FACTS` must agree exactly."""
SPLIT_OR_IGNORE = "--split {key} keeps the values apart, and --ignore {key} blends them"

LEAST_RUN = 3
"""A setting holds still for this many frames on average. What changes sooner is a measurement."""
STAMP = re.compile(r"\d+[-/.]\d\d[-/.]\d\d|\d:\d\d:\d\d|\.f(its?|ts)\b", re.IGNORECASE)
"""A value that is a date, a time of day or a file's name."""
CLOCK_UNITS = (1e-3, 1, 3600, 86_400)
"""The units in which a keyword may keep time, in seconds: ms, s, hours and days."""
STORAGE = re.compile(r"DATAM(IN|AX)|B(ZERO|SCALE|ITPIX)|(CHECK|DATA)SUM|NAXIS\d*|FILENAME")
"""What a file says of itself, which steps from one cube to the next."""
SKY = re.compile(r"AIRM|SECZ|TEMP|HUMID|PRESS|^WIND[SD]|SEEING|FWHM|^ALT|ELEV|^AZ|^(HA|ZD)$|MOON")
"""The airmass and the weather can step as a scanned setting does, so they are exempt by name."""


def fact_of(key: str) -> Fact:
    return next(fact for fact in (*FACTS, EXACT) if re.fullmatch(fact.names, plain(key)))


def require_belonging(
    texts: pd.DataFrame,
    ignored: Collection[str],
    rows: Floats | None = None,
    seconds: Floats | None = None,
    way_on: str = SPLIT_OR_IGNORE,
) -> None:
    """Refuse frames or rows that disagree in one of the `FACTS`, or in another setting.

    Args:
        texts: a column for each keyword, and a row for each frame, labelled by where it is.
        ignored: the plain names of the keywords that may differ.
        rows, seconds: each frame's modulation and time. Without them, only the facts are checked.
        way_on: what a refusal advises, with {key} for the keyword.
    """
    # The facts come first, since the other settings often change along with one of them.
    for key in sorted(texts, key=lambda key: "light" not in fact_of(key).holds_for):
        if plain(key) in ignored:
            continue
        stated = (texts[key] != "").to_numpy()
        values = texts[key][stated]
        fact = fact_of(key)
        if "light" in fact.holds_for:
            _require_agreement(fact, key, values, way_on)
        elif (
            rows is not None
            and seconds is not None
            and is_changed_setting(plain(key), values.tolist(), rows[stated], seconds[stated])
        ):
            _require_agreement(EXACT, key, values, way_on)


def is_spectrum(split: Iterable[str]) -> bool:
    """Whether one of the keywords or columns to `split` by is the wavelength."""
    return WAVELENGTH in map(fact_of, split)


def require_one_scale(
    texts: pd.DataFrame, ignored: Collection[str], way_on: str = SPLIT_OR_IGNORE
) -> None:
    """Refuse wavelengths whose counts would make no profile, as with another exposure time or gain.

    What sets the scale of the counts is what a dark must share with the frames too. The arguments
    are those of `require_belonging`.
    """
    of_scale = [key for key in texts if "dark" in fact_of(key).holds_for]
    require_belonging(texts[of_scale], ignored, way_on=way_on)


def _require_agreement(fact: Fact, key: str, values: pd.Series, way_on: str) -> None:
    distinct = values.drop_duplicates()
    for place, value in distinct.items():
        if not fact.agrees(value, distinct.iloc[0]):
            raise InputError(
                f"{place}: {key} is {value}, but {distinct.iloc[0]} in {distinct.index[0]}. "
                + way_on.format(key=shlex.quote(key))
            )


def is_changed_setting(key: str, values: list[str], rows: Floats, seconds: Floats) -> bool:
    """Whether a keyword holds still for runs of frames, and steps between them.

    What changes from frame to frame is a measurement. A keyword is a setting only if the frames
    with one of its values measure all the Stokes parameters. Otherwise it just follows the
    modulator.
    """
    labels = np.array(values)
    starts = np.flatnonzero([True, *(labels[1:] != labels[:-1])])
    if not 1 < len(starts) <= len(values) / LEAST_RUN:
        return False
    if STAMP.search(values[0]) or STORAGE.fullmatch(key):
        return False
    numbers = np.array([as_number(text) for text in labels[starts]], float)
    if np.isfinite(numbers).all():
        lengths = np.diff(starts, append=len(values))
        is_clock = _keeps_time(numbers, seconds[starts])
        if is_clock or _ticks(numbers, labels[starts], lengths) or SKY.search(key):
            return False
    whole = _rank(rows)
    return any(_rank(rows[labels == value]) >= whole for value in set(values))


def _keeps_time(numbers: Floats, seconds: Floats) -> bool:
    """Whether the numbers advance as the frames' own times do, like each cube's Julian date."""
    with np.errstate(divide="ignore"):  # times that are repeated are refused elsewhere
        rate = np.median(np.diff(numbers) / np.diff(seconds))
    return any(abs(rate * unit - 1) < TOLERANCE for unit in CLOCK_UNITS)


def _ticks(numbers: Floats, texts: np.ndarray, lengths: Floats) -> bool:
    """Whether a number moves by one in its last digit, as a counter or a rounded drift does.

    A fine scan does so too, but its runs are equally long. So a decimal number counts as a drift
    only if its runs differ in length.
    """
    steps = np.diff(numbers)
    if all(re.fullmatch(r"[+-]?\d+", text) for text in texts):
        return bool(np.mean(steps == 1) > 0.5)
    digit = 10.0 ** min(int(Decimal(str(number)).as_tuple().exponent) for number in numbers)
    return bool(np.allclose(np.abs(steps), digit, rtol=1e-3, atol=0) and np.ptp(lengths) > 1)


def _rank(rows: Floats) -> int:
    """How many of the Stokes parameters the rows tell apart, whatever the jitter of an angle."""
    return int(np.linalg.matrix_rank(rows.reshape(len(rows), -1), rtol=TOLERANCE))
