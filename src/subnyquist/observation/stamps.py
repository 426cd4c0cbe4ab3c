"""Time stamps and frame numbers along `exposure`: they show lost frames and a series cut short."""

import re
import shlex
from dataclasses import dataclass

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, warn
from subnyquist.observation import cadence, times
from subnyquist.observation.belonging import TOLERANCE
from subnyquist.observation.cadence import Slots
from subnyquist.observation.units import SECONDS
from subnyquist.observation.validity import masked

LOGGED = {"logged": "with each frame"}
"""The attribute of a modulation that was recorded frame by frame.

Such a modulation stays in step with the frames, whatever their stamps say.
"""
NUMBER_NAME = re.compile(r"(?i)exposure|frame[-_]?(number|no|id|index|counter)?")
SOURCE = "read_from"
"""An attribute: what the file calls the stamps."""
CADENCE_TOLERANCE = 0.02
"""Two times between frames count as the same if they differ by less than this fraction."""


@dataclass(frozen=True)
class Schedule:
    """What the modulation says of the frames."""

    rows: Floats
    step_time: float
    exposures: float | None
    """How many would fill it, if the exposure time is stated."""

    def fits(self, frames: int) -> bool:
        return self.exposures in (None, frames) and len(self.rows) % frames == 0

    @property
    def duration(self) -> float:
        return len(self.rows) * self.step_time


@dataclass(frozen=True)
class Stamps:
    key: str
    """The name that `--ignore` takes for them."""
    name: str
    """What the file calls them."""
    series: Floats
    """Shape (series, exposure). A slit that was scanned may have a series for each position."""
    unit: float | None
    """The seconds in one unit of the values, if that is known."""
    is_time: bool

    def keep_pace(self, interval: float, seconds: float) -> bool:
        """Whether `interval` on this clock may be `seconds`, in any unit if it states none."""
        tolerance = max(CADENCE_TOLERANCE, 0.7 / self.series.shape[1])
        units = [self.unit] if self.unit else SECONDS.values()
        return any(abs(interval * unit / seconds - 1) < tolerance for unit in units)

    def are_on_time(self, exposure_time: float) -> bool:
        """Whether they keep this pace with no frame lost, however coarse their clock."""
        is_even = self.is_time and all(map(cadence.is_even, self.series))
        return is_even and self.keep_pace(np.diff(self.series).mean(), exposure_time)

    def gap(self, series: int, at: int) -> str:
        first, second = self.series[series, at : at + 2]
        return (
            f"{self.name} goes from {first:.12g} to {second:.12g} between frames {at} and "
            f"{at + 1} (counted from 0)"
        )


def with_lost_frames(dataset: xr.Dataset, schedule: Schedule) -> xr.Dataset:
    """`dataset` with NaN for each frame that its stamps show to be lost."""
    if "logged" in dataset["modulation"].attrs:
        return dataset
    found = [_stamps(str(key), variable) for key, variable in dataset.variables.items()]
    # The first stamps that show a gap are used. Times come first: a counter misses untaken frames.
    usable = sorted(filter(None, found), key=lambda stamps: not stamps.is_time)
    for stamps in usable:
        slots = np.array([cadence.place(series)[0] for series in stamps.series])
        if np.any(np.diff(slots) > 1):
            if _are_lost_frames(stamps, slots, schedule):
                dataset = spread(dataset, slots[0])
            break
    frames = dataset.sizes["exposure"]
    if usable and usable[0].is_time and schedule.fits(frames):
        _check_cadence(usable[0], frames, schedule)
    return dataset


def spread(dataset: xr.Dataset, slots: Slots) -> xr.Dataset:
    """Move each frame to its slot, and fill the others with NaN. The counts stay lazy."""
    checks.within("the number of exposures", slots[-1] + 1, checks.MAX_EXPOSURES)
    every = np.arange(slots[-1] + 1)
    lost = xr.Variable("exposure", ~np.isin(every, slots))
    filled = dataset.isel(exposure=cadence.latest(slots))
    for name, variable in dataset.variables.items():
        if name == "counts":
            filled[name] = masked(filled[name].variable, lost)
        elif variable.dims == ("exposure",) and variable.dtype.kind in "fiu":
            filled[name] = ("exposure", np.interp(every, slots, variable), variable.attrs)
        elif "exposure" in variable.dims and name != "counts_error":
            filled[name] = filled[name].variable.to_base_variable().where(~lost)
    return filled.set_coords(list(dataset.coords))


def own_name(key: object, variable: xr.Variable) -> str:
    """What the file calls a variable, which we know by `key`."""
    return str(variable.attrs.get(SOURCE, key)).removeprefix("the column ")


def _stamps(key: str, variable: xr.Variable) -> Stamps | None:
    """None, unless the variable holds times or frame numbers that can show a lost frame."""
    is_time = times.holds_times(key, variable)
    is_along_frames = "exposure" in variable.dims and "beam" not in variable.dims
    if not (is_along_frames and (is_time or NUMBER_NAME.fullmatch(key))) or variable.size > 10**6:
        return None
    name = variable.attrs.get(SOURCE, key)
    values, unit = times.readings(name, variable.transpose(..., "exposure"))
    series = np.array([times.without_blanks(row) for row in values.reshape(-1, values.shape[-1])])
    intervals = np.diff(series)
    flaw = _flaw(series, intervals)
    if flaw:
        is_date = variable.dtype.kind == "M" or times.unit_and_epoch(variable)[1]
        if is_date or times.is_time_name(key):
            warn(f"{name} is ignored, as {flaw}")
        return None
    counts_frames = unit is None and np.median(intervals) == 1
    key = shlex.quote(own_name(key, variable))
    stamps = Stamps(key, name, series, unit, is_time and not counts_frames)
    if not stamps.is_time and np.any(intervals < 0) and len(set(series[0])) < len(series[0]):
        return None  # numbers of states, or a counter that starts again
    for place in np.argwhere(intervals <= 0):
        cause = "was a frame repeated?" if intervals[*place] == 0 else "sort the frames"
        raise InputError(f"{stamps.gap(*place)}, and must rise: {cause}")
    return stamps


def _flaw(series: Floats, intervals: Floats) -> str | None:
    """Why such stamps say nothing of lost frames."""
    if np.isfinite(series).sum(axis=1).min() < 3:
        return "it does not hold times"
    if np.sum(intervals == 0) > max(2, 0.05 * intervals.size):
        return "it is too coarse to show lost frames"
    if np.mean(intervals > 0) < 0.75 and not cadence.is_even_once_sorted(series[0]):
        return "it does not rise from frame to frame"
    return None


def _are_lost_frames(stamps: Stamps, slots: Slots, schedule: Schedule) -> bool:
    """Whether the gaps in the `slots` (series, frame) are to be filled.

    They are not for a coarse clock, whole skipped cycles or a pause. Any other gap is refused.
    """
    frames = slots.shape[1]
    span = slots.max() + 1
    if np.all(slots == slots[0]) and schedule.fits(span):
        return True
    series, at = np.argwhere(np.diff(slots) > 1)[0]
    gap = stamps.gap(series, at)
    if schedule.fits(frames):
        by_frame = schedule.rows.reshape(frames, -1)
        skips_cycles = all(np.allclose(by_frame[own % frames], by_frame) for own in slots)
        if skips_cycles or stamps.are_on_time(schedule.duration / frames):
            return False
        if len(schedule.rows) == frames and _are_pauses(stamps.series[series]):
            warn(f"{gap}; this is taken as a pause, through which the modulator waited")
            return False
    lost = "a frame was" if span == frames + 1 else f"{span - frames} frames were"
    raise InputError(
        f"{gap}: in all, {lost} lost. With NaN in their place there would be {span} frames, which "
        f"do not fit the modulation's {len(schedule.rows)} steps. Give the modulation of {span} "
        f"exposures (for a cycle, --exposures {span}); or, if the modulator waited, give "
        f"--ignore {stamps.key}"
    )


def _are_pauses(values: Floats) -> bool:
    """Lost frames delay the rest by whole cadences; a pause does so only by chance."""
    slots, period = cadence.place(values)
    steps = np.diff(slots)
    excess = np.diff(values) / period - steps
    return np.abs(excess[steps > 1]).max() > max(0.1, 4 * excess[steps == 1].std())


def _check_cadence(stamps: Stamps, frames: int, schedule: Schedule) -> None:
    """Refuse time stamps whose spacing contradicts the modulation's clock.

    A small difference, or stamps that may count ticks and not seconds, bring only a warning.
    """
    interval = cadence.place(stamps.series[0])[1]
    exposure_time = schedule.duration / frames
    if stamps.keep_pace(interval, exposure_time) or stamps.are_on_time(exposure_time):
        return
    interval *= stamps.unit or 1
    conflict = (
        f"{stamps.name} shows a frame every {interval:.4g} s, but {frames} frames that fill the "
        f"modulation's {schedule.duration:g} s come every {exposure_time:.4g} s"
    )
    steps = len(schedule.rows) / frames
    is_in_step = schedule.exposures or steps in (1, round(interval / schedule.step_time))
    is_near = abs(interval / exposure_time - 1) <= TOLERANCE
    may_be_ticks = stamps.unit is None and interval > 100 * exposure_time
    if may_be_ticks or (is_in_step and is_near):
        warn(f"{conflict}; the latter is used")
        return
    way_on = "Mend the step time"
    if not is_in_step and schedule.step_time / 2 < interval < exposure_time:
        way_on = "If it was cut short, cut the modulation alike"
    raise InputError(f"{conflict}. {way_on}; if the stamps are wrong, give --ignore {stamps.key}")
