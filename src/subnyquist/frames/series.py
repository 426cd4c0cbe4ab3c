"""From the cameras' frames to series of exposures: paired, split, placed in time and modulated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from subnyquist.core import checks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import warn
from subnyquist.frames.headers import LEAST_FRAMES, Frame, Keys
from subnyquist.frames.states import with_lost_frames
from subnyquist.frames.wording import some
from subnyquist.observation.cadence import Slots, place

MOST_EXPOSURES_PER_FRAME = 10
"""Frames may come in bursts, such as one for each angle of a slow plate."""
CADENCE_TOLERANCE = 0.05
STATE_TOLERANCE = 0.25
"""Between two cameras' rows for one moment: 3.6° of a half-wave plate."""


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
    """That of exposure 0, whole or not."""
    exposure_time: float
    rows: Floats
    """The modulation of every exposure."""
    is_logged: bool
    """Each frame brought its own state."""

    def frames(self, camera: int) -> list[Frame]:
        return [shot.frames[camera] for shot in self.shots.values()]


def paired(cameras: list[list[Frame]]) -> list[Shot]:
    """Frames are partners if each is the other's nearest in time, within half an interval."""
    if len(cameras) == 1:
        return [Shot(frame.moment.seconds, (frame,)) for frame in cameras[0]]
    first, second = cameras
    if first[0].is_counted and len(first) != len(second):
        raise InputError(
            f"{second[0].path}: the cameras have {len(first)} and {len(second)} frames, and no "
            "times that would show which were lost"
        )
    one, two = (pd.Index([frame.moment.seconds for frame in own]) for own in cameras)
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
    if abs(lag) > interval / 4:
        warn(f"the second camera's times lag by {lag:.3g} s; the beams must be simultaneous")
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


def series_of(shots: list[Shot], keys: Keys, cycle: Floats | None) -> dict[str, Series]:
    """A series for each value of the keyword to split by; without one, a series named ''.

    `cycle` holds the rows that are played in the frames' order, if no keyword gives the states.
    """
    values = pd.Series([shot.frames[0].part for shot in shots], dtype=object).ffill().bfill()
    members: dict[str, list[int]] = {}
    for number, value in enumerate(values if keys.split else [""] * len(shots)):
        members.setdefault(value, []).append(number)
    placed = {value: _place(shots, numbers, keys) for value, numbers in members.items()}
    if cycle is not None and len(cycle) == len(shots):  # the table is a log of the frames
        played = np.arange(len(shots))
    elif cycle is not None:
        played = _states_played(shots, [(members[v], *placed[v]) for v in members], len(cycle))

    series = {}
    for value, (slots, exposure_time) in placed.items():
        own = dict(zip(slots.tolist(), (shots[number] for number in members[value]), strict=True))
        if cycle is None:
            logged = {slot: shot.frames[0].row for slot, shot in own.items()}
            known = {slot: row for slot, row in logged.items() if row is not None}
            rows = with_lost_frames(known, slots[-1] + 1)
        else:
            every = np.arange(slots[-1] + 1)
            latest = np.searchsorted(slots, every, side="right") - 1
            rows = cycle[(played[members[value]][latest] + every - slots[latest]) % len(cycle)]
        if np.ptp(rows, axis=0).max() < 1e-9:
            source = keys.states.key if keys.states else "--modulation"
            raise InputError(
                f"{own[0].frames[0].path}: {source} gives the same state in every frame"
            )
        whole = {slot: shot for slot, shot in own.items() if shot.is_whole}
        series[value] = Series(whole, own[0], exposure_time, rows, cycle is None)
    return series


def _place(shots: list[Shot], numbers: list[int], keys: Keys) -> tuple[Slots, float]:
    """The exposures that some of the `shots` are, and the seconds between exposures."""
    frames = [shots[number].frames[0] for number in numbers]
    if (whole := sum(shots[number].is_whole for number in numbers)) < LEAST_FRAMES:
        which = f" with {keys.split} = {frames[0].part}" if keys.split else ""
        raise InputError(
            f"{frames[0].path}: at least {LEAST_FRAMES} frames{which} are needed, not {whole}"
        )
    times = np.array([shots[number].seconds for number in numbers])
    intervals = np.diff(times)
    longest = int(intervals.argmax())
    observing = (numbers[-1] - numbers[0] + 1) * np.median(intervals)
    if intervals[longest] > observing or intervals.sum() > MOST_EXPOSURES_PER_FRAME * observing:
        raise InputError(
            f"{frames[longest + 1].path}: it comes {intervals[longest]:.6g} s after "
            f"{frames[longest].path}, and most frames are {np.median(intervals):.3g} s apart. "
            "More frames would be lost than there are; stack each part on its own"
        )
    slots, period = place(times)
    checks.within("the number of exposures", slots[-1] + 1, checks.MAX_EXPOSURES)
    if keys.frame_time and abs(period / keys.frame_time - 1) <= CADENCE_TOLERANCE:
        return slots, keys.frame_time
    if keys.frame_time and not keys.split:  # a part may hold every n-th frame
        raise InputError(
            f"{frames[0].path}: by {keys.time} the frames are {period:g} s apart, and "
            f"--frame-time is {keys.frame_time:g}"
        )
    return slots, period


def _states_played(
    shots: list[Shot], parts: list[tuple[list[int], Slots, float]], cycle: int
) -> Slots:
    """How many states come before each shot.

    A lost frame uses up a state. A pause before a new cube or a new part does not.
    """
    steps, doubted = np.ones(len(shots), np.int64), []
    for numbers, slots, period in parts:
        _require_whole_gaps(
            [shots[number] for number in numbers], np.diff(numbers) == 1, slots, cycle
        )
        for place_in_part, number in enumerate(numbers):
            frame = shots[number].frames[0]
            follows = place_in_part > 0 and numbers[place_in_part - 1] == number - 1
            if follows and (frame.planes == 1 or frame.plane > 0):
                steps[number] = slots[place_in_part] - slots[place_in_part - 1]
            elif number:
                pause = round((shots[number].seconds - shots[number - 1].seconds) / period) - 1
                doubted += [frame.path] if pause % cycle else []
    if doubted:
        warn(f"the modulator is taken to have waited during the pause before {some(doubted)}")
    return np.cumsum(steps) - 1


def _require_whole_gaps(shots: list[Shot], follows: Bools, slots: Slots, cycle: int) -> None:
    """Refuse a gap that would shift the states, unless it is as long as some whole frames.

    A lost frame leaves the camera's rhythm as it was. After any other wait, nothing tells whether
    the modulator went on. `follows` marks the shots that come right after the one before.
    """
    intervals, steps = np.diff([shot.seconds for shot in shots]), np.diff(slots)
    if not (steps == 1).any():
        return
    period = intervals[steps == 1].mean()
    misfit = np.abs(intervals / period - steps)
    allowed = steps * (CADENCE_TOLERANCE + misfit[steps == 1].max())
    for gap in np.flatnonzero(follows & ((steps - 1) % cycle != 0) & (misfit > allowed)):
        frame = shots[gap + 1].frames[0]
        if frame.planes == 1:
            raise InputError(
                f"{frame.path}: it comes {intervals[gap]:.6g} s after the frame before, and the "
                f"others {period:.3g} s, so it is unclear whether a frame was lost. Give "
                "--state-key, or a table with one row for each frame"
            )
