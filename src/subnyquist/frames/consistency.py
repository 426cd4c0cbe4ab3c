"""Frames that do not belong together, and darks and flats that do not belong to them."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.files.fits.keywords import EXPOSURE_TIME, GAIN, as_number
from subnyquist.frames.calibration import Camera
from subnyquist.frames.headers import LEAST_FRAMES, Frame
from subnyquist.frames.images import KIND_KEYS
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
    "ROWORDER|OFFSET|BLKLEVEL|(?!.*COMBIN).*BIN.*|CCDSUM|READ(OUT|MODE).*|[XY]ORGSUBF|INSTRUME|"
    f"TELESCOP|DETECTOR|CAMERA.*|{'|'.join(GAIN)}"
)
MUST_AGREE = {
    "dark": re.compile(f"{READOUT}|(SET|CCD)[-_]?TEMP"),
    "flat": re.compile(f"{READOUT}|FILTER.*|WAVELNTH"),
}
EXACT = re.compile("BIN|CCDSUM|ORGSUBF|OFFSET|BLKLEVEL|INSTRUME|DETECTOR")
"""The window, the black level and a camera's number are counted, and so have no tolerance."""

Mismatch = tuple[str, str]
"""A keyword, and a clause that gives its values."""


def check(series: Series, cameras: list[Camera], ignored: Collection[str]) -> None:
    """Refuse whatever does not belong together, but for the keywords that are `ignored`."""
    for number, camera in enumerate(cameras):
        frames = series.frames(number)
        for key, clause in _among_frames(frames, series.rows[list(series.shots)]):
            if key not in ignored:
                raise InputError(
                    f"{clause}. --split {shlex.quote(key)} stacks each value on its own, and "
                    f"--ignore {shlex.quote(key)} stacks them together"
                )
        for role, master in (("dark", camera.dark), ("flat", camera.flat)):
            if master:
                require_match(role, master, frames[0].cards, ignored)
        if camera.dark:
            raw, zero_level = camera.raw(frames[0])
            _check_levels(raw - zero_level, camera.dark, camera.flat)


def _among_frames(frames: list[Frame], rows: Floats) -> Iterator[Mismatch]:
    """A change of the exposure time, and any other setting that steps between runs of frames."""
    for key in EXPOSURE_TIME:
        yield from _changed_exposure_time(frames, key)
    seconds = np.array([frame.moment.seconds for frame in frames])
    for key in dict.fromkeys(key for frame in (frames[0], frames[-1]) for key in frame.cards):
        have = [number for number, frame in enumerate(frames) if key in frame.cards]
        values = [frames[number].cards[key] for number in have]
        if is_changed_setting(key, values, rows[have], seconds[have]):
            changed = next(frames[n] for n in have if frames[n].cards[key] != values[0])
            steps = some(list(dict.fromkeys(values)))
            yield key, f"{changed.path}: a setting changes here; {key} is {steps}"


def _changed_exposure_time(frames: list[Frame], key: str) -> Iterator[Mismatch]:
    times = [(as_number(frame.cards.get(key, "")), frame.path) for frame in frames]
    stated = sorted((time, path) for time, path in times if time is not None)
    if stated and stated[-1][0] - stated[0][0] > TOLERANCE * abs(stated[0][0]):
        typical = np.median([time for time, _ in stated])
        usual, odd = sorted((stated[0], stated[-1]), key=lambda own: abs(own[0] - typical))
        yield key, f"{odd[1]}: its {key} is {odd[0]:g}, and {usual[1]} has {usual[0]:g}"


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


def require_match(
    role: str, master: Master, frame: Mapping[str, str], ignored: Collection[str]
) -> None:
    """Refuse a dark or flat of which a header contradicts the `frame`'s."""
    for path, (kind, cards) in master.headers.items():
        for key, clause in _against_frame(role, kind, cards, frame):
            if key not in ignored:
                raise InputError(
                    f"{path}: this {role} does not belong to the frames: {clause}. "
                    f"Give another {role}, or --ignore {shlex.quote(key)}"
                )


def _against_frame(
    role: str, kind: str, cards: Mapping[str, str], frame: Mapping[str, str]
) -> Iterator[Mismatch]:
    for key, value in frame.items():
        if key in cards and MUST_AGREE[role].fullmatch(key) and _differ(key, cards[key], value):
            yield key, f"its {key} is {cards[key]}, and the frames' is {value}"
    if role not in kind and re.search("flat" if role == "dark" else "dark|bias|zero", kind):
        yield next(key for key in KIND_KEYS if key in cards), f"its header calls it a {kind}"
    if role == "flat":
        return
    # CALSTAT lists the steps of a calibration, with B for the removal of the bias.
    steps, frames_steps = cards.get("CALSTAT", "none"), frame.get("CALSTAT", "none")
    if ("B" in steps) != ("B" in frames_steps):
        clause = f"its CALSTAT is {steps}, and the frames' is {frames_steps}"
        yield "CALSTAT", f"{clause}, so the bias is gone from only one of them"
    (key, own), (other, wanted) = _exposure_time(cards), _exposure_time(frame)
    is_bias = re.search("bias|zero", kind) or own <= BIAS_EXPOSURE * wanted
    if not is_bias and abs(own - wanted) > TOLERANCE * wanted:
        yield key, f"its {key} is {own:g}, and the frames' {other} is {wanted:g}"


def _differ(key: str, one: str, other: str) -> bool:
    first, second = as_number(one), as_number(other)
    if first is None or second is None:
        return one.casefold() != other.casefold()
    if EXACT.search(key):
        return first != second
    return abs(first - second) > (KELVIN if "TEMP" in key else TOLERANCE * abs(second))


def _exposure_time(cards: Mapping[str, str]) -> tuple[str, float]:
    times = ((key, as_number(cards.get(key, ""))) for key in EXPOSURE_TIME)
    return next(((key, time) for key, time in times if time is not None), ("", np.nan))


def _check_levels(raw: Floats, dark: Master, flat: Master | None) -> None:
    """Refuse a dark that cannot be part of the `raw` counts, and a flat that still holds it."""
    if not np.isfinite(raw).any():
        return
    level, top = np.nanmedian(dark.values), np.nanmax(dark.values)
    is_rescaled = 0 < top <= 1 and not dark.zero_level and np.nanmedian(raw) > 100
    if is_rescaled or level > np.nanpercentile(raw, 90):
        raise InputError(
            f"{dark.name}: this dark is on another scale than the frames: it is about "
            f"{level:.4g}, and they range from {np.nanmin(raw):.5g} to {np.nanmax(raw):.5g}. "
            "Give a dark in the frames' own counts, or none if theirs is subtracted"
        )
    level += dark.zero_level
    if flat and abs(flat.floor - level) < TOLERANCE * level:
        raise InputError(
            f"{flat.name}: this flat falls to {flat.floor:.4g}, the level of the dark, so it is "
            "raw. Give its dark with --flat-dark, or --second-flat-dark"
        )
