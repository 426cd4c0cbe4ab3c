"""From one camera's headers to its frames: which files hold them, when, and in which state."""

import re
from collections import ChainMap, Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from subnyquist.core import checks, progress
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming, some, warn
from subnyquist.files.fits import keywords
from subnyquist.files.fits.text import text
from subnyquist.files.formats import FITS_VERSION_KEY
from subnyquist.frames.images import Cards, Image, kind_of
from subnyquist.frames.states import PlateAngle, TableState
from subnyquist.observation.times import is_julian
from subnyquist.observation.units import SECONDS

LEAST_FRAMES = 3
"""Fewer cannot give I, Q and U."""
DAY = SECONDS["d"]
LONGEST_PAUSE = 3600
"""At most this many seconds lie between the last frame before midnight and the first one after."""
COUNTER = re.compile(
    r"(?i)^(?!.*(TIME|UTC$|DATE|JD|MID)).*(NUM|CNT|COUNT|SEQ|INDEX|IDX|FSN|(FRAME|NO|NR|ID)$)"
)
"""The name of a keyword that counts something, and does not also speak of a time."""


@dataclass(frozen=True)
class Keys:
    """How the headers are to be read."""

    states: PlateAngle | TableState | None
    """None if the states follow from the frames' order."""
    time: str
    time_unit: float | None
    frame_time: float | None
    split: Sequence[str]
    ignored: Collection[str]

    def __post_init__(self) -> None:
        for name, seconds in (("--time-unit", self.time_unit), ("--frame-time", self.frame_time)):
            if seconds is not None and not 1e-12 <= checks.positive(name, seconds) <= 1e6:
                raise InputError(f"{name} is in seconds, and cannot be {seconds:g}")
        if COUNTER.search(self.time) and not self.time_unit:
            raise InputError(
                f"{self.time} is a counter; give --time-unit, the seconds in one of its steps"
            )


@dataclass(eq=False)
class Frame:
    """One exposure of one camera. Each stage fills in what it finds out."""

    path: Path
    shape: tuple[int, ...]
    planes: int
    """How many frames its file holds."""
    cards: Cards
    is_lost: bool
    """It is damaged, its state was not read, or the other camera lacks it."""
    row: Floats | None = None
    """Its modulation, if its header gives that."""
    plane: int = 0
    seconds: float = 0.0
    tick: float = 0.0
    """The seconds in the last digit of its stamp; 0 for a counter, and in a cube."""
    date: pd.Timestamp | None = None
    is_time_of_day: bool = False
    untimed: str = ""
    """Why its time is counted from its place among the files, if it is."""
    partner: "Frame | None" = None
    """The second camera's frame of the same moment."""

    @property
    def label(self) -> str:
        return f"{self.path}[{self.plane}]" if self.planes > 1 else str(self.path)

    @property
    def by_camera(self) -> list["Frame"]:
        return [self, self.partner] if self.partner else [self]


def read_frames(
    paths: list[Path], keys: Keys, calibrations: Collection[Path], is_second: bool
) -> tuple[list[Frame], list[Path]]:
    """The frames in the order of time, and the files that hold none."""
    known = set(map(Path.resolve, calibrations))
    # A series of modulated flats is an observation too.
    for others in ("dark|bias|zero|flat", "dark|bias|zero"):
        files: list[Frame] = []
        left_out = []
        for path in progress.tracked(paths, "reading headers"):
            image = Image(path, keys.ignored)
            is_other = path.resolve() in known or re.search(others, kind_of(image.cards))
            if is_other or FITS_VERSION_KEY in image.header:
                left_out.append(path)
                continue
            with naming(path):
                files.append(_first_frame(image, keys, is_second, files[0].cards if files else {}))
        if files:
            break
    total = sum(file.planes for file in files)
    if total < LEAST_FRAMES:
        hint = f"; taken for darks, flats or outputs: {some(left_out)}" if left_out else ""
        raise InputError(f"at least {LEAST_FRAMES} frames are needed, not {total}{hint}")
    checks.within("the number of frames", total, checks.MAX_EXPOSURES)
    usual = Counter(file.shape for file in files).most_common(1)[0][0]
    for file in files:
        if file.shape != usual:
            Image(file.path).require_shape(usual)
    _mark_lost(files, None if is_second else keys.states)
    return _timed(_in_order_of_time(files), keys), left_out


def _first_frame(image: Image, keys: Keys, is_second: bool, like: Cards) -> Frame:
    """A file's first frame. To save memory, it stores only the keywords that differ from `like`.

    A second camera's headers need not repeat the state, nor the keyword to split by.
    """
    if image.planes > 1 and not keys.frame_time:
        raise InputError(f"it is a cube of {image.planes} frames; give their --frame-time")
    cards: Cards = image.cards
    if cards.keys() == like.keys():
        cards = ChainMap(dict(cards.items() - like.items()), like)  # type: ignore[arg-type]
    frame = Frame(image.path, image.shape, image.planes, cards, image.fails_checksum())
    try:
        moment = _moment(image, keys)
        frame.seconds = moment.seconds
        frame.date = moment.date()
        frame.is_time_of_day = moment.is_time_of_day
    except InputError as error:
        if not keys.frame_time:
            raise InputError(f"{error}. If the frames have no times, give --frame-time") from None
        frame.untimed = str(error)
    if image.planes == 1 and not keys.time_unit:
        frame.tick = _tick(image, keys.time)
    if keys.states and (not is_second or text(image.header, keys.states.key)):
        frame.row = keys.states.row(image.required(keys.states.key))
    for key in () if is_second else keys.split:
        image.required(key)
    return frame


def _moment(image: Image, keys: Keys) -> keywords.Moment:
    """Where DATE-OBS, the default, holds no time, another keyword of the start may."""
    try:
        return keywords.moment_of(image.header, keys.time, keys.time_unit)
    except InputError:
        start = keywords.start_of(image.header)
        if start is None or keys.time != "DATE-OBS":
            raise
        return keywords.Moment(start.timestamp(), dated=True)


def _tick(image: Image, time_key: str) -> float:
    """The seconds in the last digit of the keyword that gives the time, or 0 if there is none."""
    for key in (time_key, *keywords.TIME_OF_DAY, *keywords.START):
        found = re.search(r"(?:^\d+(?=\.|$)|:\d\d:\d\d)[.,]?(\d*)", text(image.header, key))
        if found:
            return (DAY if is_julian(key) else 1) / 10 ** len(found[1])
    return 0.0


def _mark_lost(files: list[Frame], states: PlateAngle | TableState | None) -> None:
    """Name the files whose checksum fails, and those whose state was not read.

    Where most checksums fail, a program has changed the files and left the sums as they were.
    """
    damaged = [file.path for file in files if file.is_lost]
    is_edited = len(damaged) > len(files) / 2
    if damaged:
        outcome = "stacked as found" if is_edited else "taken as lost"
        warn(f"the DATASUM fails in {some(damaged)}: damaged, or changed since; {outcome}")
    unread = {file.path: file for file in files if states and file.row is None}
    if states and unread:
        warn(f"{states.key} holds no reading in {some(list(unread))}; taken as lost")
    for file in files:
        file.is_lost = file.path in unread or (file.is_lost and not is_edited)


def _in_order_of_time(files: list[Frame]) -> list[Frame]:
    """If the time passes midnight and the date stays, the early hours are the next day's."""
    untimed = [file for file in files if file.untimed]
    if 0 < len(untimed) < len(files):
        raise InputError(f"{untimed[0].path}: {untimed[0].untimed}")
    seconds = np.sort([file.seconds for file in files])
    is_one_day = np.ptp(seconds // DAY) == 0
    if is_one_day and files[0].is_time_of_day and np.ptp(seconds) > DAY - LONGEST_PAUSE:
        evening = seconds[np.diff(seconds).argmax() + 1]
        for file in files:
            file.seconds += DAY * (file.seconds < evening)
    return sorted(files, key=lambda file: file.seconds)


def _timed(files: list[Frame], keys: Keys) -> list[Frame]:
    """Each file's frames, `frame_time` apart.

    If the stamps are missing or overlap, frame n of the series gets the time n × `frame_time`.
    """
    period = keys.frame_time or 0.0
    frames = [
        replace(file, plane=plane, seconds=file.seconds + plane * period)
        for file in files
        for plane in range(file.planes)
    ]
    clashes = [(one, after) for one, after in pairwise(frames) if after.seconds <= one.seconds]
    if not clashes and not files[0].untimed:
        return frames
    if not files[0].untimed:
        one, after = clashes[0]
        is_copy = len(clashes) == 1 and one.planes == 1
        if is_copy or not period:
            way_on = "its stamps may be too coarse: give a finer --time-key, or --frame-time"
            if is_copy:
                way_on = "remove one"
            elif one.path.parent != after.path.parent:
                way_on = "if these are two cameras, give the other one's frames with --second"
            raise InputError(f"{after.path}: it has the same {keys.time} as {one.path}; {way_on}")
        warn(
            f"by {keys.time}, {after.path} begins before {one.path} ends; the "
            "frames are taken to follow one another, and a lost one will not show"
        )
    if not keys.states and "FILENAME" not in keys.ignored:
        _require_every_number([file.path for file in files])
    for number, frame in enumerate(frames):
        frame.seconds = number * period
        frame.untimed = frame.untimed or "its stamp overlaps another"
    return frames


def _require_every_number(paths: list[Path]) -> None:
    """Without times, the names are the only sign of a lost frame, which would shift the states."""
    steps = np.diff([float(["nan", *re.findall(r"\d+", path.name)][-1]) for path in paths])
    if np.any(steps > 1) and np.mean(steps == 1) > 0.5:
        raise InputError(
            f"the names skip a number after {paths[np.argmax(steps > 1)]}. If a frame was lost, "
            "put one of zeros there; if none was, give --ignore FILENAME"
        )
