"""From one camera's headers to its frames: which files hold them, when, and in which state."""

import re
from collections import ChainMap, Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from subnyquist.core import checks, progress
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, some, warn
from subnyquist.files.fits import keywords
from subnyquist.files.fits.keywords import Moment
from subnyquist.files.formats import FITS_VERSION_KEY
from subnyquist.files.regions import size_of
from subnyquist.frames.images import Image, kind_of, open_image
from subnyquist.frames.states import PlateAngle, TableState
from subnyquist.observation.units import SECONDS

LEAST_FRAMES = 3
"""Fewer cannot give I, Q and U."""
DAY = SECONDS["d"]
LONGEST_PAUSE = 3600
"""At most this many seconds lie between the last frame before midnight and the first one after."""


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


@dataclass(frozen=True, eq=False)
class Frame:
    path: Path
    shape: tuple[int, int]
    cards: Mapping[str, str]
    moment: Moment
    row: Floats | None
    is_damaged: bool
    planes: int = 1
    """How many frames its file holds."""
    plane: int = 0
    is_counted: bool = False
    """Its moment comes from its place among the files, and not from its header."""

    @property
    def label(self) -> str:
        return f"{self.path}[{self.plane}]" if self.planes > 1 else str(self.path)


def read_frames(
    paths: list[Path], keys: Keys, calibrations: Collection[Path], *, is_second: bool = False
) -> tuple[list[Frame], list[Path]]:
    """The frames in the order of time, and the files that hold none.

    A second camera's headers need not repeat the state, nor the keyword to split by.
    """
    known = {path.resolve() for path in calibrations}
    # A series of modulated flats is an observation too.
    for others in ("dark|bias|zero|flat", "dark|bias|zero"):
        files: list[Frame] = []
        left_out = []
        untimed = list[InputError]()
        for path in progress.tracked(paths, "reading headers"):
            with open_image(path) as image:
                is_other = path.resolve() in known or re.search(others, kind_of(image.cards))
                if is_other or image.text(FITS_VERSION_KEY):
                    left_out.append(path)
                else:
                    like = files[0].cards if files else {}
                    files.append(_first_frame(image, keys, is_second, like, untimed))
        if files:
            break
    total = sum(file.planes for file in files)
    if total < LEAST_FRAMES:
        hint = f"; {left_out[0]} is a calibration or a product" if left_out else ""
        raise InputError(f"at least {LEAST_FRAMES} frames are needed, not {total}{hint}")
    checks.within("the number of frames", total, checks.MAX_EXPOSURES)
    if 0 < len(untimed) < len(files):
        raise untimed[0]
    _require_one_size(files)
    files = _with_checksums_judged(_in_order_of_time(files))
    if keys.states and not is_second:
        files = _with_unknown_states_lost(files, keys.states.key)
    return _timed(files, keys, has_times=not untimed), left_out


def _first_frame(
    image: Image, keys: Keys, is_second: bool, like: Mapping[str, str], untimed: list[InputError]
) -> Frame:
    """A file's first frame. To save memory, it stores only the keywords that differ from `like`.

    If it has no time and `--frame-time` is given, the reason is appended to `untimed`.
    """
    if image.planes > 1 and not keys.frame_time:
        raise InputError(f"it is a cube of {image.planes} frames; give their --frame-time")
    try:
        moment = _moment(image, keys)
    except InputError as error:
        if not keys.frame_time:
            raise InputError(f"{error}, or --frame-time if the frames have no times") from None
        moment = Moment(0.0, dated=False)
        untimed.append(InputError(f"{image.path}: {error}"))
    row = None
    if keys.states and (not is_second or image.text(keys.states.key)):
        row = keys.states.row(image)
    for key in () if is_second else keys.split:
        image.required(key)
    cards: Mapping[str, str] = image.cards
    if cards.keys() == like.keys():
        cards = ChainMap({key: text for key, text in cards.items() if text != like[key]}, like)  # type: ignore[arg-type]
    is_damaged = "DATASUM" not in keys.ignored and image.fails_checksum()
    return Frame(image.path, image.shape, cards, moment, row, is_damaged, image.planes)


def _moment(image: Image, keys: Keys) -> Moment:
    """Where DATE-OBS, the default, holds no time, another keyword of the start may."""
    try:
        return keywords.moment_of(image.header, keys.time, keys.time_unit)
    except InputError:
        start = keywords.start_of(image.header) if keys.time == "DATE-OBS" else None
        if start is None:
            raise
        return Moment(start.timestamp(), dated=True)


def _in_order_of_time(files: list[Frame]) -> list[Frame]:
    """If the time passes midnight and the date stays, the early hours are the next day's."""
    files = sorted(files, key=lambda file: file.moment.seconds)
    seconds = np.array([file.moment.seconds for file in files])
    is_one_date = seconds[0] // DAY == seconds[-1] // DAY
    if files[0].moment.is_time_of_day and is_one_date and np.ptp(seconds) > DAY - LONGEST_PAUSE:
        evening = np.diff(seconds).argmax() + 1
        return files[evening:] + [_later(file, file.moment, DAY) for file in files[:evening]]
    return files


def _require_one_size(files: list[Frame]) -> None:
    shape = Counter(file.shape for file in files).most_common(1)[0][0]
    for file in files:
        if file.shape != shape:
            raise InputError(
                f"{file.path}: it is {size_of(file.shape)} pixels, and the other frames are "
                f"{size_of(shape)}"
            )


def _with_checksums_judged(files: list[Frame]) -> list[Frame]:
    """Where most files fail, a program has changed them and left the sums as they were."""
    failed = [file.path for file in files if file.is_damaged]
    if len(failed) > len(files) / 2:
        warn(f"the DATASUM fails in {some(failed)}: damaged, or changed since; stacked as found")
        return [replace(file, is_damaged=False) for file in files]
    if failed:
        warn(f"the DATASUM fails in {some(failed)}: damaged, or changed since; taken as lost")
    return files


def _with_unknown_states_lost(files: list[Frame], key: str) -> list[Frame]:
    unknown = [file.path for file in files if file.row is None]
    if unknown:
        warn(f"{key} holds no reading in {some(unknown)}; taken as lost")
    return [replace(file, is_damaged=file.is_damaged or file.row is None) for file in files]


def _timed(files: list[Frame], keys: Keys, has_times: bool) -> list[Frame]:
    """Each file's frames, `frame_time` apart.

    If the stamps are missing or overlap, frame n of the series gets the time n × `frame_time`.
    """
    period = keys.frame_time or 0.0
    clashes = [
        (file, after)
        for file, after in pairwise(files)
        if after.moment.seconds <= file.moment.seconds + (file.planes - 1) * period
    ]
    is_copy = len(clashes) == 1 and clashes[0][0].planes == 1
    if clashes and has_times and (is_copy or not period):
        coarse = "its stamps may be too coarse: give a finer --time-key, or --frame-time"
        raise InputError(
            f"{clashes[0][1].path}: it has the same {keys.time} as {clashes[0][0].path}; "
            f"{'remove one' if is_copy else coarse}"
        )
    if clashes and has_times:
        warn(
            f"by {keys.time}, {clashes[0][1].path} begins before {clashes[0][0].path} ends; the "
            "frames are taken to follow one another, and a lost one will not show"
        )
    frames = [replace(file, plane=plane) for file in files for plane in range(file.planes)]
    if has_times and not clashes:
        return [_later(frame, frame.moment, frame.plane * period) for frame in frames]
    if not keys.states and "FILENAME" not in keys.ignored:
        _require_every_number([file.path for file in files])
    start = Moment(0.0, dated=False)
    return [
        replace(_later(frame, start, number * period), is_counted=True)
        for number, frame in enumerate(frames)
    ]


def _later(frame: Frame, start: Moment, seconds: float) -> Frame:
    return replace(frame, moment=replace(start, seconds=start.seconds + seconds))


def _require_every_number(paths: list[Path]) -> None:
    """Without times, the names are the only sign of a lost frame, which would shift the states."""
    steps = np.diff([float(["nan", *re.findall(r"\d+", path.name)][-1]) for path in paths])
    skipped = np.flatnonzero(steps > 1)
    if skipped.size and np.mean(steps == 1) > 0.5:
        after = some([paths[number] for number in skipped])
        raise InputError(
            f"the names skip a number after {after}. If a frame was lost, put one of zeros "
            "there; if none was, give --ignore FILENAME"
        )
