"""Frames that do not belong together, and darks and flats that do not belong to them."""

import re
import shlex
from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import warn
from subnyquist.files.fits.keywords import EXPOSURE_TIME, GAIN, as_number
from subnyquist.frames.calibration import Camera
from subnyquist.frames.headers import LEAST_FRAMES, Frame
from subnyquist.frames.masters import Master
from subnyquist.frames.series import Series
from subnyquist.frames.wording import some

TOLERANCE = 0.05
"""By which two exposure times, or two settings, may differ."""
KELVIN = 3.0
"""By which a dark's temperature may differ: the dark current doubles in about twice that."""
BIAS_EXPOSURE = 0.02
"""A dark that is shorter than this share of a frame is a bias frame."""

STAMP = re.compile(r"\d+[-/.]\d\d[-/.]\d\d|\d:\d\d:\d\d|\.f(its?|ts)\b", re.IGNORECASE)
"""A value that is a date, a time of day or a file's name."""
CLOCK_UNITS = (1e-3, 1, 3600, 86_400)
"""In seconds."""
STORAGE = re.compile(r"DATAM(IN|AX)|B(ZERO|SCALE|ITPIX)|(CHECK|DATA)SUM|NAXIS\d*|FILENAME")
"""A file's account of itself, which steps from one cube to the next."""
SKY = re.compile(r"AIRM|SECZ|TEMP|HUMID|PRESS|^WIND[SD]|SEEING|FWHM|^ALT|ELEV|^AZ|^(HA|ZD)$|MOON")
"""A drift that is logged once in each run has the very values of a scan. Only its name differs."""
READOUT = (
    "ROWORDER|OFFSET|BLKLEVEL|.*BIN.*|CCDSUM|READ(OUT|MODE).*|[XY]ORGSUBF|INSTRUME|DETECTOR|"
    f"CAMERA.*|{'|'.join(GAIN)}"
)
MUST_AGREE = {
    "dark": re.compile(f"{READOUT}|(SET|CCD)[-_]?TEMP"),
    "flat": re.compile(f"{READOUT}|FILTER.*|WAVELNTH"),
}


def check(series: Series, cameras: list[Camera]) -> None:
    for number, camera in enumerate(cameras):
        frames = series.frames(number)
        _check_frames(frames, series.rows[list(series.shots)])
        for role, master in (("dark", camera.dark), ("flat", camera.flat)):
            if master:
                _check_headers(role, master, frames[0])
        if camera.dark:
            _check_levels(camera.raw(frames[0]), camera.dark, camera.flat)


def _check_frames(frames: list[Frame], rows: Floats) -> None:
    """Refuse a change of the exposure time, and name any other setting that changes."""
    for key in EXPOSURE_TIME:
        _require_one_exposure_time(frames, key)
    stepping, seconds = {}, np.array([frame.moment.seconds for frame in frames])
    for key in dict.fromkeys(key for frame in (frames[0], frames[-1]) for key in frame.cards):
        have = [number for number, frame in enumerate(frames) if key in frame.cards]
        values = [frames[number].cards[key] for number in have]
        if is_changed_setting(key, values, rows[have], seconds[have]):
            stepping[key] = f"{key} is {some(list(dict.fromkeys(values)))}"
    if stepping:
        warn(
            f"the frames may not belong together: {'; '.join(stepping.values())}. "
            f"--split {shlex.quote(next(iter(stepping)))} stacks each value on its own"
        )


def _require_one_exposure_time(frames: list[Frame], key: str) -> None:
    times = [(as_number(frame.cards.get(key, "")), frame.path) for frame in frames]
    stated = sorted((time, path) for time, path in times if time is not None)
    if stated and stated[-1][0] - stated[0][0] > TOLERANCE * abs(stated[0][0]):
        typical = np.median([time for time, _ in stated])
        usual, odd = sorted((stated[0], stated[-1]), key=lambda own: abs(own[0] - typical))
        raise InputError(
            f"{odd[1]}: its {key} is {odd[0]:g}, and {usual[1]} has {usual[0]:g}; "
            f"--split {key} stacks each exposure time on its own"
        )


def is_changed_setting(key: str, values: list[str], rows: Floats, seconds: Floats) -> bool:
    """Whether a keyword holds still for runs of frames, and steps between them.

    What changes from frame to frame is a measurement. What never holds still while the modulator
    goes through its states is the state, under another name.
    """
    labels = np.array(values)
    starts = np.flatnonzero([True, *(labels[1:] != labels[:-1])])
    if not 1 < len(starts) <= len(values) / LEAST_FRAMES:
        return False
    if STAMP.search(values[0]) or STORAGE.fullmatch(key):
        return False
    steps, lengths = [values[start] for start in starts], np.diff([*starts, len(values)])
    if None not in (numbers := [as_number(step) for step in steps]):
        is_clock = _keeps_time(np.array(numbers), seconds[starts])
        if is_clock or _ticks(np.array(numbers), steps, lengths) or SKY.search(key):
            return False
    whole = _rank(rows)
    return any(_rank(rows[labels == value]) >= whole for value in set(values))


def _keeps_time(numbers: Floats, seconds: Floats) -> bool:
    """Whether the numbers advance as the frames' own times do, like each cube's Julian date."""
    rate = np.median(np.diff(numbers) / np.diff(seconds))
    return any(abs(rate * unit - 1) < TOLERANCE for unit in CLOCK_UNITS)


def _ticks(numbers: Floats, texts: list[str], lengths: Floats) -> bool:
    """Whether a number moves by one in its last digit, as a counter or a rounded drift does.

    A fine scan does so too, but its runs are of one length, while a drift's first and last are cut.
    """
    steps = np.diff(numbers)
    if all(re.fullmatch(r"[+-]?\d+", text) for text in texts):
        return bool(np.mean(steps == 1) > 0.5)
    digit = 10.0 ** min(int(Decimal(str(own)).as_tuple().exponent) for own in numbers)
    return bool(np.allclose(np.abs(steps), digit, rtol=1e-3, atol=0) and np.ptp(lengths) > 1)


def _rank(rows: Floats) -> int:
    """How many of the Stokes parameters the rows tell apart, whatever the jitter of an angle."""
    return int(np.linalg.matrix_rank(rows.reshape(len(rows), -1), rtol=TOLERANCE))


def _check_headers(role: str, master: Master, frame: Frame) -> None:
    """Name the first file of a dark or flat whose header contradicts a frame's."""
    for path, (kind, cards) in master.headers.items():
        found = [
            f"its {key} is {cards[key]}, and the frames' is {value}"
            for key, value in frame.cards.items()
            if key in cards and MUST_AGREE[role].fullmatch(key) and _differ(key, cards[key], value)
        ]
        if role not in kind and re.search("flat" if role == "dark" else "dark|bias|zero", kind):
            found.append(f"its header calls it a {kind}")
        if role == "dark" and not re.search("bias|zero", kind):
            (key, own), (other, wanted) = _exposure_time(cards), _exposure_time(frame.cards)
            if own > BIAS_EXPOSURE * wanted and abs(own - wanted) > TOLERANCE * wanted:
                found.append(f"its {key} is {own:g}, and the frames' {other} is {wanted:g}")
        if found:
            warn(f"{path}: this {role} may not belong to the frames: {'; '.join(found)}")
            return


def _differ(key: str, one: str, other: str) -> bool:
    first, second = as_number(one), as_number(other)
    if first is None or second is None:
        return one.casefold() != other.casefold()
    return abs(first - second) > (KELVIN if "TEMP" in key else TOLERANCE * abs(second))


def _exposure_time(cards: Mapping[str, str]) -> tuple[str, float]:
    times = ((key, as_number(cards.get(key, ""))) for key in EXPOSURE_TIME)
    return next(((key, time) for key, time in times if time is not None), ("", np.nan))


def _check_levels(raw: Floats, dark: Master, flat: Master | None) -> None:
    """Name a dark that cannot be part of the `raw` counts, and a flat that still holds the dark."""
    if not np.isfinite(raw).any():
        return
    level, top = np.nanmedian(dark.values), np.nanmax(dark.values)
    is_rescaled = 0 < top <= 1 and np.nanmedian(raw) > 100
    if is_rescaled or level > np.nanpercentile(raw, 90):
        warn(
            f"{dark.name}: this dark may be on another scale than the frames: it is about "
            f"{level:.4g}, and they range from {np.nanmin(raw):.5g} to {np.nanmax(raw):.5g}"
        )
    if flat and abs(flat.floor - level) < TOLERANCE * level:
        warn(
            f"{flat.name}: this flat falls to {flat.floor:.4g}, the level of the dark; "
            "a flat must have its dark subtracted"
        )
