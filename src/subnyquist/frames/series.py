"""From the cameras' frames to series of exposures: paired, split, placed in time and modulated."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subnyquist.core import checks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.errors import InputError, some, warn
from subnyquist.frames.headers import LEAST_FRAMES, Frame, Keys
from subnyquist.frames.states import rows_of_every_frame
from subnyquist.observation import bursts
from subnyquist.observation.belonging import (
    EXPOSURE_TIME,
    TOLERANCE,
    fact_of,
    require_belonging,
)
from subnyquist.observation.cadence import Slots, place
from subnyquist.observation.names import plain

MOST_EXPOSURES_PER_FRAME = 10
"""Frames may come in bursts, such as one for each angle of a slow plate."""
STATE_TOLERANCE = 0.25
"""Two cameras' rows for one moment may differ by this much, which is 3.6° of a half-wave plate."""


@dataclass(frozen=True)
class Shot:
    """What the cameras took at one moment."""

    seconds: float
    frames: tuple[Frame, ...]
    is_paired: bool = True

    @property
    def is_whole(self) -> bool:
        return self.is_paired and not any(frame.is_damaged for frame in self.frames)


@dataclass(frozen=True)
class Series:
    shots: dict[int, Shot]
    """The whole ones, by the number of their exposure. The other exposures are lost."""
    start: Shot
    """The shot of exposure 0, whole or not."""
    exposure_time: float
    rows: Floats
    """The modulation of every exposure."""
    is_logged: bool
    """Each frame brought its own state."""

    def frames(self, camera: int) -> list[Frame]:
        return [shot.frames[camera] for shot in self.shots.values()]

    def require_belonging(self, ignored: Collection[str]) -> None:
        """Refuse frames that do not belong together, but for the keywords that are `ignored`."""
        seconds = np.array([shot.seconds for shot in self.shots.values()])
        for frames in zip(*(shot.frames for shot in self.shots.values()), strict=True):
            texts = cards_of(frames)
            require_belonging(texts, ignored, self.rows[list(self.shots)], seconds)


def require_one_scale(spectrum: Iterable[Series], ignored: Collection[str]) -> None:
    """Refuse wavelengths with different exposure times, whose counts would make no profile."""
    texts = cards_of([series.frames(0)[0] for series in spectrum])
    require_belonging(texts.loc[:, [fact_of(key) is EXPOSURE_TIME for key in texts]], ignored)


def cards_of(frames: Sequence[Frame]) -> pd.DataFrame:
    """A row for each frame, and a column for each keyword of the first frame or the last."""
    keys = {**frames[0].cards, **frames[-1].cards}
    columns = {key: [frame.cards.get(key, "") for frame in frames] for key in keys}
    return pd.DataFrame(columns, [str(frame.path) for frame in frames], dtype=object)


def paired(cameras: list[list[Frame]], keys: Keys) -> list[Shot]:
    """Frames are partners if each is the other's nearest in time, within half an interval."""
    if len(cameras) == 1:
        return [Shot(frame.moment.seconds, (frame,)) for frame in cameras[0]]
    first, second = cameras
    if first[0].is_counted and len(first) != len(second):
        raise InputError(
            f"{second[0].path}: the cameras have {len(first)} and {len(second)} frames, and no "
            "times that would show which were lost"
        )
    one, two = (pd.Index([frame.moment.seconds for frame in camera]) for camera in cameras)
    interval = np.median(np.diff(one))
    forth = two.get_indexer(one, "nearest", tolerance=interval / 2)
    back = one.get_indexer(two, "nearest", tolerance=interval / 2)
    partners = {i: j for i, j in enumerate(forth.tolist()) if j >= 0 and back[j] == i}
    if len(partners) <= min(len(first), len(second)) / 2:
        raise InputError(
            f"{second[0].path}: only {len(partners)} of the second camera's {len(second)} frames "
            f"have the time of one of the first's; it begins {two[0] - one[0]:+.6g} s from "
            f"{first[0].path}. Are they of one series, and do the clocks agree?"
        )
    lag = float(np.median([two[j] - one[i] for i, j in partners.items()]))
    if abs(lag) > interval / 4 and plain(keys.time) not in keys.ignored:
        raise InputError(
            f"{second[0].path}: by {keys.time} the second camera lags by {lag:.3g} s, but the "
            f"beams must be simultaneous. If only its clock is off, give --ignore {keys.time}"
        )
    shots = [Shot(one[i], _in_one_state(first[i], second[j])) for i, j in partners.items()]
    shots += [Shot(one[i], (first[i],), False) for i in {*range(len(one))} - {*partners}]
    lone = {*range(len(two))} - {*partners.values()}
    shots += [Shot(two[j] - lag, (second[j],), False) for j in lone]
    return sorted(shots, key=lambda shot: shot.seconds)


def _in_one_state(first: Frame, second: Frame) -> tuple[Frame, Frame]:
    are_logged = first.row is not None and second.row is not None
    if are_logged and np.abs(np.subtract(first.row, second.row)).max() > STATE_TOLERANCE:  # type: ignore[arg-type]
        raise InputError(
            f"{second.label}: it has the time of {first.label}, but another state; "
            "do the cameras' clocks agree?"
        )
    return first, second


def series_of(shots: list[Shot], keys: Keys, cycle: Floats | None) -> dict[bursts.Labels, Series]:
    """A series for each value of the keywords to split by; without any, one with no labels.

    `cycle` holds the rows that are played in the frames' order, if no keyword gives the states.
    """
    texts = [[shot.frames[0].cards.get(key, "") for key in keys.split] for shot in shots]
    members = bursts.grouped(pd.DataFrame(texts, columns=keys.split, dtype=object))
    placed = {labels: _place(shots, numbers, keys) for labels, numbers in members.items()}
    if cycle is not None and len(cycle) == len(shots):  # the table is a log of the frames
        played = np.arange(len(shots))
    elif cycle is not None:
        played = _states_played(shots, [(members[v], *placed[v]) for v in members], len(cycle))

    series = {}
    too_short = []
    for labels, (slots, exposure_time) in placed.items():
        by_slot = dict(
            zip(slots.tolist(), (shots[number] for number in members[labels]), strict=True)
        )
        whole = {slot: shot for slot, shot in by_slot.items() if shot.is_whole}
        first = by_slot[0].frames[0]
        if len(whole) < LEAST_FRAMES:
            which = "".join(f" with {key} = {first.cards.get(key)}" for key in keys.split)
            too_short.append(
                f"{first.path}: at least {LEAST_FRAMES} frames{which} are needed, not {len(whole)}"
            )
            continue
        if cycle is None:
            logged = {slot: shot.frames[0].row for slot, shot in by_slot.items()}
            known = {slot: row for slot, row in logged.items() if row is not None}
            rows = rows_of_every_frame(known, slots[-1] + 1)
        else:
            every = np.arange(slots[-1] + 1)
            latest = np.searchsorted(slots, every, side="right") - 1
            rows = cycle[(played[members[labels]][latest] + every - slots[latest]) % len(cycle)]
        if np.ptp(rows, axis=0).max() < 1e-9:
            source = keys.states.key if keys.states else "--modulation"
            raise InputError(f"{first.path}: {source} gives the same state in every frame")
        series[labels] = Series(whole, by_slot[0], exposure_time, rows, cycle is None)
    if not series:
        raise InputError(too_short[0])
    for cause in too_short:
        warn(f"{cause}; they are left out")
    return series


def _place(shots: list[Shot], numbers: list[int], keys: Keys) -> tuple[Slots, float]:
    """The exposure number of each shot in `numbers`, and the seconds between exposures."""
    if len(numbers) < LEAST_FRAMES:  # too few to keep, but they still advance the modulator
        return np.arange(len(numbers)), float(np.median(np.diff([shot.seconds for shot in shots])))
    _require_one_night(shots[numbers[0] : numbers[-1] + 1])
    first = shots[numbers[0]].frames[0]
    slots, period = place(np.array([shots[number].seconds for number in numbers]))
    checks.within("the number of exposures", slots[-1] + 1, checks.MAX_EXPOSURES)
    if keys.frame_time and abs(period / keys.frame_time - 1) <= TOLERANCE:
        return slots, keys.frame_time
    # Split values may alternate from frame to frame, and a camera may rest between its cubes.
    if keys.frame_time and not keys.split and first.planes == 1:
        raise InputError(
            f"{first.path}: by {keys.time} the frames are {period:g} s apart, and "
            f"--frame-time is {keys.frame_time:g}"
        )
    return slots, period


def _require_one_night(shots: list[Shot]) -> None:
    """Refuse a gap that is longer than all the frames together, or gaps that far outweigh them."""
    intervals = np.diff([shot.seconds for shot in shots])
    longest = int(intervals.argmax())
    observing = len(shots) * np.median(intervals)
    if intervals[longest] > observing or intervals.sum() > MOST_EXPOSURES_PER_FRAME * observing:
        before, after = (shot.frames[0].path for shot in shots[longest : longest + 2])
        raise InputError(
            f"{after}: it comes {intervals[longest]:.6g} s after {before}, and most frames are "
            f"{np.median(intervals):.3g} s apart. More frames would be lost than there are; stack "
            "each part on its own, or --split by a keyword that tells the parts apart"
        )


def _states_played(
    shots: list[Shot], parts: list[tuple[list[int], Slots, float]], cycle: int
) -> Slots:
    """How many states come before each shot.

    If a frame is missing, its state is skipped too, because the modulator kept running. In a pause
    before a new cube or burst, the modulator is taken to have waited, if its cycle was complete.
    """
    steps = np.ones(len(shots), np.int64)
    pauses: dict[int, int] = {}  # for the shot after each, the frames that would have fitted in it
    for numbers, slots, period in parts:
        follows = np.diff(numbers) == 1
        _require_whole_gaps([shots[number] for number in numbers], follows, slots, cycle)
        for at, number in enumerate(numbers):
            frame = shots[number].frames[0]
            if at and follows[at - 1] and (frame.planes == 1 or frame.plane > 0):
                steps[number] = slots[at] - slots[at - 1]
            elif number:
                missed = round((shots[number].seconds - shots[number - 1].seconds) / period) - 1
                pauses |= {number: missed} if missed else {}
    played = np.cumsum(steps) - 1
    for number in sorted(pauses):
        if played[number] % cycle:
            raise InputError(
                f"{shots[number].frames[0].path}: it follows a pause in the middle of a cycle, so "
                "its state is unclear. Give --state-key, or a table with one row for each frame"
            )
    # A frame that was lost right after the last pause shows only in an unfinished cycle.
    if pauses and (played[-1] + 1) % cycle and shots[-1].frames[0].planes == 1:
        raise InputError(
            f"{shots[max(pauses)].frames[0].path}: it follows a pause, and the frames from it on "
            "are no whole number of cycles, so the first may have been lost. Give --state-key, or "
            "a table with one row for each frame"
        )
    paths = [shots[number].frames[0].path for number in sorted(pauses) if pauses[number] % cycle]
    if paths:
        warn(f"the modulator is taken to have waited during the pause before {some(paths)}")
    return played


def _require_whole_gaps(shots: list[Shot], follows: Bools, slots: Slots, cycle: int) -> None:
    """Refuse a gap that would shift the states, unless it is as long as some whole frames.

    A lost frame leaves the camera's rhythm as it was. After any other wait, nothing tells whether
    the modulator went on. `follows` marks the shots that come right after the one before.
    """
    intervals = np.diff([shot.seconds for shot in shots])
    steps = np.diff(slots)
    if not (steps == 1).any():
        return
    period = intervals[steps == 1].mean()
    misfit = np.abs(intervals / period - steps)
    allowed = steps * (TOLERANCE + misfit[steps == 1].max())
    for gap in np.flatnonzero(follows & ((steps - 1) % cycle != 0) & (misfit > allowed)):
        frame = shots[gap + 1].frames[0]
        if frame.planes == 1:
            raise InputError(
                f"{frame.path}: it comes {intervals[gap]:.6g} s after the frame before, and the "
                f"others {period:.3g} s, so it is unclear whether a frame was lost. Give "
                "--state-key, or a table with one row for each frame"
            )
