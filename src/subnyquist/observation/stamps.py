"""Time stamps and frame numbers along `exposure`: they show lost frames and a series cut short."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, warn
from subnyquist.observation.belonging import TOLERANCE
from subnyquist.observation.cadence import is_even, is_even_once_sorted, place
from subnyquist.observation.times import (
    elapsed,
    holds_times,
    is_julian,
    is_time_name,
    unit_and_epoch,
    without_blanks,
)
from subnyquist.observation.units import SECONDS, text_of
from subnyquist.observation.validity import masked

LOGGED = {"logged": "with each frame"}
"""The attribute of a modulation that was recorded frame by frame.

Such a modulation stays in step with the frames, whatever their stamps say.
"""
NUMBER_NAME = re.compile(r"exposure|frame[-_]?(number|no|id|index|counter)?")
SOURCE = "read_from"
"""An attribute: what the file calls the stamps."""
CADENCE_TOLERANCE = 0.02
"""Two times between frames count as the same if they differ by less than this fraction."""


@dataclass(frozen=True)
class Stamps:
    key: str
    """The name of their variable in the dataset."""
    name: str
    """What the file calls them."""
    values: Floats
    """Shape (series, exposure). A scan may have a series for each position."""
    unit: float | None
    """The seconds in one unit of the values, if that is stated."""
    is_time: bool

    def matches(self, interval: float, seconds: float) -> bool:
        """Whether `interval` on this clock may be `seconds`, in any unit if it states none."""
        tolerance = max(CADENCE_TOLERANCE, 0.7 / self.values.shape[1])
        units = [self.unit] if self.unit else SECONDS.values()
        return any(abs(interval * unit / seconds - 1) < tolerance for unit in units)

    def gap(self, at: int, series: int = 0) -> str:
        first, second = self.values[series, at : at + 2]
        return (
            f"{self.name} goes from {first:.12g} to {second:.12g} between frames {at} and "
            f"{at + 1} (counted from 0)"
        )


def with_lost_frames(
    dataset: xr.Dataset, rows: Floats, step_time: float, expected: int | None
) -> xr.Dataset:
    """`dataset` with NaN for each frame that its stamps show to be lost.

    `expected` is the number of exposures, if that is known from elsewhere.
    """
    if "logged" in dataset["modulation"].attrs:
        return dataset
    found = [stamps for stamps in _stamps(dataset) if _is_usable(stamps)]
    if not found:
        return dataset
    # The first stamps that show a gap are used. Times come first: a counter misses untaken frames.
    for stamps in found:
        every = np.array([place(series)[0] for series in stamps.values])
        if np.any(np.diff(every) > 1):
            slots = _agreed_slots(stamps, every, rows, step_time, expected)
            if slots is not None:
                dataset = spread(dataset, slots)
            break
    frames = dataset.sizes["exposure"]
    if found[0].is_time and len(rows) % frames == 0 and expected in (None, frames):
        _check_cadence(found[0], frames, len(rows), step_time, stated=expected is not None)
    return dataset


def spread(dataset: xr.Dataset, slots: np.ndarray) -> xr.Dataset:
    """Move each frame to its slot, and fill the others with NaN. The counts stay lazy."""
    every = np.arange(slots[-1] + 1)
    lost = xr.Variable("exposure", ~np.isin(every, slots))
    filled = dataset.isel(exposure=np.searchsorted(slots, every, side="right") - 1)
    for name, variable in dataset.variables.items():
        if name == "counts":
            filled[name] = masked(filled[name].variable, lost)
        elif variable.dims == ("exposure",) and variable.dtype.kind in "fiu":
            values = np.interp(every, slots, variable.values)
            filled[name] = ("exposure", values, variable.attrs)
        elif "exposure" in variable.dims and name != "counts_error":
            filled[name] = filled[name].variable.to_base_variable().where(~lost)
    return filled.set_coords(list(dataset.coords))


def _stamps(dataset: xr.Dataset) -> list[Stamps]:
    """Times first, then frame numbers."""
    found = []
    for key, variable in dataset.variables.items():
        name = str(key)
        if "exposure" not in variable.dims or "beam" in variable.dims or variable.size > 10**6:
            continue
        unit, epoch = unit_and_epoch(variable)
        is_time = holds_times(name, variable)
        is_named = is_time_name(name) or epoch or variable.dtype.kind == "M"
        if not (is_time or NUMBER_NAME.fullmatch(name.lower())):
            continue
        values = _numbers(variable)
        if values is None:
            if is_named:
                warn(f"{name} is ignored, as it does not hold times")
            continue
        name = text_of(variable.attrs.get(SOURCE, name))
        if (np.diff(values) > 0).mean() < 0.75 and not is_even_once_sorted(values[0]):
            if is_named:
                warn(f"{name} is ignored, as it does not rise from frame to frame")
            continue
        seconds = SECONDS.get(unit.lower() or ("d" if is_julian(key) else ""))
        seconds = seconds if variable.dtype.kind in "fiu" else 1.0
        counts_frames = seconds is None and np.median(np.diff(values)) == 1
        found.append(Stamps(str(key), name, values, seconds, is_time and not counts_frames))
    return sorted(found, key=lambda stamps: not stamps.is_time)


def _numbers(variable: xr.Variable) -> Floats | None:
    """(series, exposure), with dates as seconds from the first, and blanks filled in."""
    values = variable.transpose(..., "exposure").values
    shape = (-1, values.shape[-1])
    if values.dtype.kind in "OSUTmM":
        values = elapsed(values.ravel())
    if values.dtype.kind not in "fiu":
        return None
    series = values.astype(float).reshape(shape)
    is_known = np.abs(series) < 1e30  # NetCDF's default fill value is no time
    if is_known.sum(axis=1).min() < 3:
        return None
    return np.array([without_blanks(stamps) for stamps in np.where(is_known, series, np.nan)])


def _is_usable(stamps: Stamps) -> bool:
    intervals = np.diff(stamps.values)
    if (intervals == 0).mean() > 0.05 and (intervals == 0).sum() > 2:
        warn(f"{stamps.name} is ignored, as it is too coarse to show lost frames")
        return False
    first = stamps.values[0]
    if not stamps.is_time and (intervals < 0).any() and len(np.unique(first)) < len(first):
        return False  # numbers of states, or a counter that starts again
    for series, at in np.argwhere(intervals <= 0)[:1]:
        cause = "was a frame repeated?" if intervals[series, at] == 0 else "sort the frames"
        raise InputError(f"{stamps.gap(at, series)}, and must rise: {cause}")
    return True


def _agreed_slots(
    stamps: Stamps, every: np.ndarray, rows: Floats, step_time: float, expected: int | None
) -> np.ndarray | None:
    """Each frame's exposure number, once the gaps are filled.

    It is None for a coarse clock, whole skipped cycles or a pause. Any other gap is refused.
    """
    frames = every.shape[1]
    series = int(every[:, -1].argmax())
    slots = every[series]
    times = stamps.values[series]
    span = int(slots[-1]) + 1
    gaps = np.flatnonzero(np.diff(slots) > 1)

    def fits(exposures: int) -> bool:
        return exposures == expected if expected else len(rows) % exposures == 0

    if np.all(every == slots) and fits(span):
        checks.within("the number of exposures", span, checks.MAX_EXPOSURES)
        return slots
    if fits(frames) and _is_on_time(stamps, len(rows) * step_time / frames):
        return None  # the clock is coarse
    gap = stamps.gap(gaps[0], series)
    if fits(frames):
        by_frame = rows.reshape(frames, -1)
        if all(np.allclose(by_frame[series_slots % frames], by_frame) for series_slots in every):
            return None  # whole cycles were skipped
        if len(rows) == frames and _are_pauses(times):
            warn(f"{gap}; this is taken as a pause, through which the modulator waited")
            return None
    more = f", the first of {len(gaps)} gaps" if len(gaps) > 1 else ""
    lost = "a frame was" if span == frames + 1 else f"{span - frames} frames were"
    room = f"{expected} exposures are expected" if expected else f"it has {len(rows)} steps"
    raise InputError(
        f"{gap}{more}: {lost} lost. With NaN in their place there would be {span} frames, which "
        f"do not fit the modulation: {room}. Give the modulation of {span} exposures (for a cycle, "
        f"--exposures {span}); or, if the modulator waited, give --ignore {stamps.key}"
    )


def _are_pauses(times: Floats) -> bool:
    """Lost frames delay the rest by whole cadences; a pause does so only by chance."""
    slots, period = place(times)
    steps = np.diff(slots)
    excess = np.diff(times) / period - steps
    return bool(np.any(np.abs(excess[steps > 1]) > max(0.1, 4 * excess[steps == 1].std())))


def _is_on_time(stamps: Stamps, exposure_time: float) -> bool:
    """Whether the stamps keep this pace with no frame lost."""
    cadence = np.diff(stamps.values).mean()
    return (
        stamps.is_time
        and all(map(is_even, stamps.values))
        and stamps.matches(cadence, exposure_time)
    )


def _check_cadence(stamps: Stamps, frames: int, steps: int, step_time: float, stated: bool) -> None:
    """Refuse time stamps whose spacing contradicts the modulation's clock.

    A small difference, or stamps that may count ticks and not seconds, bring only a warning.
    """
    per_exposure = steps // frames
    cadence = place(stamps.values[0])[1]
    exposure_time = per_exposure * step_time
    if stamps.matches(cadence, exposure_time) or _is_on_time(stamps, exposure_time):
        return
    cadence *= stamps.unit or 1
    conflict = (
        f"{stamps.name} shows a frame every {cadence:.4g} s, but {frames} frames that fill the "
        f"modulation's {steps} steps of {step_time:g} s come every {exposure_time:.4g} s"
    )
    is_near = abs(cadence / exposure_time - 1) <= TOLERANCE
    is_in_step = stated or per_exposure in (1, round(cadence / step_time))
    may_be_ticks = stamps.unit is None and cadence > 100 * exposure_time
    if may_be_ticks or (is_in_step and is_near):
        warn(f"{conflict}; the latter is used")
        return
    way_on = "Mend the step time" if is_in_step else "If it was cut short, cut the modulation alike"
    raise InputError(f"{conflict}. {way_on}; if the stamps are wrong, give --ignore {stamps.key}")
