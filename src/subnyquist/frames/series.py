"""From the cameras' frames to series of exposures: paired, split, placed in time and modulated."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subnyquist.core import checks
from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.errors import InputError, some, warn
from subnyquist.frames.headers import LEAST_FRAMES, Frame, Keys
from subnyquist.frames.states import rows_of_every_frame
from subnyquist.observation import bursts, cadence
from subnyquist.observation.belonging import TOLERANCE, require_belonging, require_one_scale
from subnyquist.observation.names import plain

MOST_EXPOSURES_PER_FRAME = 10
"""A series may last this many intervals for each frame, as frames may come in bursts."""
STATE_TOLERANCE = 0.25
"""Two cameras' rows for one moment may differ by this much, which is 3.6° of a half-wave plate."""
_GIVE_STATES = "Give --state-key, or a table with one row for each frame"


@dataclass(frozen=True)
class Series:
    frames: dict[int, Frame]
    """The whole ones, by the number of their exposure. The other exposures are lost."""
    start: Frame
    """The frame of exposure 0, whole or not."""
    exposure_time: float
    rows: Floats
    """The modulation of every exposure."""

    @property
    def first(self) -> Frame:
        return next(iter(self.frames.values()))


def require_one_profile(spectrum: Iterable[Series], ignored: Collection[str]) -> None:
    """Refuse a `spectrum` along which either camera's counts change their scale."""
    way_on = "A folder as the output keeps the values apart, and --ignore {key} blends them"
    for camera in zip(*(series.first.by_camera for series in spectrum), strict=True):
        require_one_scale(_cards_of(camera), ignored, way_on)


def _cards_of(frames: Sequence[Frame], keys: Iterable[str] | None = None) -> pd.DataFrame:
    """A row for each frame, and a column for each of the `keys`, or of the first and last frame."""
    keys = {**frames[0].cards, **frames[-1].cards} if keys is None else keys
    columns = {key: [frame.cards.get(key, "") for frame in frames] for key in keys}
    return pd.DataFrame(columns, [frame.path for frame in frames], dtype=object)


def _times_of(frames: Iterable[Frame]) -> Floats:
    return np.array([frame.seconds for frame in frames])


def paired(first: list[Frame], second: list[Frame], keys: Keys) -> list[Frame]:
    """The first camera's frames with their partners, and the lone frames of either as lost.

    If the time key is ignored, the second camera's clock is set by the ends of the two series.
    """
    if first[0].untimed and len(first) != len(second):
        raise InputError(
            f"{second[0].path}: the cameras have {len(first)} and {len(second)} frames, and no "
            "times that would show which were lost"
        )
    interval = float(np.median(np.diff(_times_of(first))))
    at_start = second[0].seconds - first[0].seconds
    at_end = second[-1].seconds - first[-1].seconds
    clocks_agree = plain(keys.time) not in keys.ignored
    if not clocks_agree and abs(at_end - at_start) > interval / 2:
        raise InputError(
            f"{second[0].path}: without {keys.time} the cameras must begin and end together, but "
            f"the second begins {at_start:+.4g} s and ends {at_end:+.4g} s from the first. Leave "
            "out the frames that only one camera has at either end; a table that is played in "
            "order must then begin with the state of the first frame left"
        )
    from_start = _pairs(first, second, at_start, interval)
    pairs = _pairs(first, second, 0, interval) if clocks_agree else from_start
    way_on = f"If they were triggered together and only a clock is off, give --ignore {keys.time}"
    for frame, partner in pairs.items():
        are_logged = frame.row is not None and partner.row is not None
        if are_logged and not np.allclose(frame.row, partner.row, rtol=0, atol=STATE_TOLERANCE):  # type: ignore[arg-type]
            raise InputError(
                f"{partner.label}: it has the time of {frame.label}, but another state; "
                f"are the cameras' frames of one series? {way_on}"
            )
        frame.partner = partner
    # A clock that is off by whole frames looks just like frames that were lost at opposite ends.
    if len(pairs) < len(from_start) or len(pairs) <= min(len(first), len(second)) / 2:
        raise InputError(
            f"{second[0].path}: it is unclear which of the cameras' frames are simultaneous, since "
            f"the second begins {at_start:+.4g} s from {first[0].path}. {way_on}. If the clocks "
            "agree, leave out the last frames, which only one camera has"
        )
    lag = np.median(_times_of(pairs.values()) - _times_of(pairs))
    if clocks_agree and abs(lag) > interval / 4:
        raise InputError(
            f"{second[0].path}: by {keys.time} the second camera lags by {lag:.3g} s, but the "
            f"cameras must be simultaneous. {way_on}"
        )
    lone = set(second) - set(pairs.values())
    for frame in lone:
        frame.seconds -= lag
    frames = sorted([*first, *lone], key=lambda frame: frame.seconds)
    for frame in frames:
        frame.is_lost |= frame.partner is None or frame.partner.is_lost
    return frames


def _pairs(
    first: list[Frame], second: list[Frame], lag: float, interval: float
) -> dict[Frame, Frame]:
    """The frames that are each other's nearest, within half an `interval`, once `lag` is off."""
    one = pd.Index(_times_of(first))
    two = pd.Index(_times_of(second) - lag)
    forth = two.get_indexer(one, "nearest", tolerance=interval / 2)
    back = one.get_indexer(two, "nearest", tolerance=interval / 2)
    return {first[i]: second[j] for i, j in enumerate(forth) if j >= 0 and back[j] == i}


def series_of(frames: list[Frame], keys: Keys, cycle: Floats | None) -> dict[bursts.Labels, Series]:
    """A series for each value of the keywords to split by; without any, one with no labels.

    `cycle` holds the rows that are played in the frames' order, if no keyword gives the states.
    """
    # A frame that only the second camera took may have no labels. It takes the nearest in time.
    texts = _cards_of(frames, keys.split)
    is_labelled = (texts != "").all(axis=1).to_numpy()
    times = _times_of(frames)
    nearest = pd.Index(times[is_labelled]).get_indexer(times, "nearest")
    members = bursts.grouped(texts[is_labelled].iloc[nearest])
    log = pd.DataFrame({"frame": frames, "seconds": times, "is_labelled": is_labelled})
    log = _placed(log, members.values(), keys, cycle)
    series = {}
    too_short = []
    for labels, numbers in members.items():
        own = log.loc[numbers].set_index("slot")
        start = own["frame"].iloc[0]
        whole = {slot: frame for slot, frame in own["frame"].items() if not frame.is_lost}
        if len(whole) < LEAST_FRAMES:
            which = "".join(f" with {key} = {start.cards.get(key)}" for key in keys.split)
            too_short.append(
                f"{start.path}: at least {LEAST_FRAMES} frames{which} are needed, not {len(whole)}"
            )
            continue
        rows = _rows(own, cycle)
        if np.ptp(rows, axis=0).max() < 1e-9:
            source = keys.states.key if keys.states else "--modulation"
            which = f" of one value of --split {' '.join(keys.split)}" if keys.split else ""
            raise InputError(f"{start.path}: {source} gives the same state in every frame{which}")
        for camera in zip(*(frame.by_camera for frame in whole.values()), strict=True):
            require_belonging(_cards_of(camera), keys.ignored, rows[list(whole)], _times_of(camera))
        series[labels] = Series(whole, start, own["period"].iloc[0], rows)
    if not series:
        raise InputError(too_short[0])
    for cause in too_short:
        warn(f"{cause}; they are left out")
    return series


def _placed(
    log: pd.DataFrame, members: Iterable[list[int]], keys: Keys, cycle: Floats | None
) -> pd.DataFrame:
    """The `log` has a row for each `frame`, and each burst has some rows as its `members`.

    It gains the number of each frame's `burst`, its `slot` among that burst's exposures, and their
    `period`. `is_coarse` says that the burst's gaps may be mere ticks of the clock. With a `cycle`,
    `state` counts the states played.
    """
    log = log.assign(slot=0, is_coarse=False)
    for burst, numbers in enumerate(members):
        slots, period, is_coarse = _place(log, numbers, keys)
        log.loc[numbers, "slot"] = slots
        log.loc[numbers, ["burst", "period", "is_coarse"]] = burst, period, is_coarse
    if cycle is not None:
        # If the table has a row for each frame, they pair up whatever the times.
        log["state"] = log.index if len(cycle) == len(log) else _states_played(log, len(cycle))
    return log


def _rows(burst: pd.DataFrame, cycle: Floats | None) -> Floats:
    """The modulation of every exposure, from the burst's log by slot. It runs on through gaps."""
    slots = np.arange(burst.index[-1] + 1)
    if cycle is None:
        known = {slot: frame.row for slot, frame in burst["frame"].items() if frame.row is not None}
        return rows_of_every_frame(known, len(slots))
    # Across a gap, the modulator advances by one state for each missing exposure.
    lead = (burst["state"] - burst.index).reindex(slots, method="ffill")
    return cycle[(lead + slots) % len(cycle)]


def _place(log: pd.DataFrame, numbers: list[int], keys: Keys) -> tuple[cadence.Slots, float, bool]:
    """The exposure number of each frame in `numbers`, and the seconds between exposures.

    The third result says whether the gaps may be mere ticks of a coarse clock. Whole seconds at a
    frame every 1.1 s look just like a frame every second, with each eleventh one lost.
    """
    in_a_row = np.arange(len(numbers))
    if len(numbers) < LEAST_FRAMES:  # too few to keep, but they still advance the modulator
        return in_a_row, log["seconds"].diff().median(), False
    _require_one_night(log.loc[numbers[0] : numbers[-1]])
    first = log["frame"][numbers[0]]
    times = log["seconds"].to_numpy()[numbers]
    slots, period = cadence.place(times)
    checks.within("the number of exposures", slots[-1] + 1, checks.MAX_EXPOSURES)
    # A clock of whole seconds may still write ".000".
    tick = min(frame.tick for frame in log["frame"][numbers]) if np.any(times % 1) else 1
    is_coarse = tick > 0.9 * period
    if not keys.frame_time:
        return slots, period, is_coarse
    if abs(period / keys.frame_time - 1) <= (1e-3 if is_coarse else TOLERANCE):
        return slots, keys.frame_time, False
    if np.ptp(times - keys.frame_time * in_a_row) < min(period, keys.frame_time, 2 * tick):
        return in_a_row, keys.frame_time, False
    # Split values may alternate from frame to frame, and a camera may rest between its cubes.
    if not (is_coarse or keys.split or first.planes > 1):
        raise InputError(
            f"{first.path}: by {keys.time} the frames are {period:g} s apart, and "
            f"--frame-time is {keys.frame_time:g}. Leave it out, or give another --time-key"
        )
    return slots, period, is_coarse


def _require_one_night(log: pd.DataFrame) -> None:
    """Refuse a gap that is longer than all the frames together, or gaps that far outweigh them."""
    intervals = log["seconds"].diff()
    observing = len(log) * intervals.median()
    if intervals.max() > observing or intervals.sum() > MOST_EXPOSURES_PER_FRAME * observing:
        before, after = log["frame"].loc[intervals.idxmax() - 1 : intervals.idxmax()]
        raise InputError(
            f"{after.path}: it comes {intervals.max():.6g} s after {before.path}, and most frames "
            f"are {intervals.median():.3g} s apart. More frames would be lost than there are; "
            "stack each part on its own, or --split by a keyword that tells the parts apart"
        )


def _states_played(log: pd.DataFrame, cycle: int) -> Ints:
    """How many states come before each frame of the `log`.

    If a frame is missing, its state is skipped too, because the modulator kept running. In a pause
    before a new cube or burst, the modulator is taken to have waited, if its cycle was complete.
    """
    paths = log["frame"].map(lambda frame: frame.path)
    starts_cube = log["frame"].map(lambda frame: frame.planes > 1 and frame.plane == 0)
    # Between two bursts, any frame without labels may be the one that begins the later burst.
    stated = log["burst"].where(log["is_labelled"])
    follows = (stated.ffill().shift() == stated.bfill()) & ~starts_cube
    steps = log["slot"].diff().where(follows, 1).astype(int)
    played = steps.cumsum() - 1
    elapsed = (log["seconds"].diff() / log["period"]).fillna(1)  # in frames

    # Where two cameras' coarse clocks tick apart, one exposure looks like two without a partner.
    two_lost = log["frame"].map(lambda frame: frame.is_lost).rolling(2).sum() == 2
    for path in paths[log["is_coarse"] & ((steps > 1) | two_lost)]:
        raise InputError(
            f"{path}: the time stamps may be too coarse to tell whether a frame was lost here. "
            f"{_GIVE_STATES}; or else a finer --time-key, or the exact --frame-time"
        )
    # A lost frame leaves the camera's rhythm as it was, within its jitter. After any other wait,
    # nothing tells whether the modulator went on.
    misfit = (elapsed - steps).abs().where(follows)
    allowed = steps * (TOLERANCE + misfit[steps == 1].max())
    for path in paths[((steps - 1) % cycle != 0) & (misfit > allowed)]:
        raise InputError(
            f"{path}: it comes after a wait of no whole number of frames, so it is unclear "
            f"whether a frame was lost. {_GIVE_STATES}"
        )
    missed = (elapsed.round() - 1).mask(follows, 0)
    for path in paths[(missed != 0) & (played % cycle != 0)]:
        raise InputError(
            f"{path}: it follows a pause in the middle of a cycle, so its state is unclear. "
            + _GIVE_STATES
        )
    # A frame that was lost right after the last pause shows only in an unfinished cycle.
    if missed.any() and steps.sum() % cycle and log["frame"].iloc[-1].planes == 1:
        raise InputError(
            f"{paths[missed != 0].iloc[-1]}: it follows a pause, and the frames from it on are no "
            f"whole number of cycles, so the first may have been lost. {_GIVE_STATES}"
        )
    waited = list(paths[missed % cycle != 0])
    if waited:
        warn(f"the modulator is taken to have waited during the pause before {some(waited)}")
    return played
