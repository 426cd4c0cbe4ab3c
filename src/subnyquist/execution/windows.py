"""Stokes against time: any method, applied to consecutive windows of the observation.

Each window is solved alone, so its Stokes vector is the average over that window, and the
windows' photon errors are independent.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Block
from subnyquist.core.errors import InputError, reading, refuse_names
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.interface import Method
from subnyquist.observation.belonging import TOLERANCE
from subnyquist.observation.dataset import Observation
from subnyquist.observation.times import holds_times, readings, without_blanks
from subnyquist.observation.units import SECONDS

NAMES = ("time", "window_length", "window_start")


def plan(method: Method, observation: Observation, window: float) -> list[slice]:
    """The exposures of each window, once `method` is known to be able to solve them all.

    `window`, in seconds, is rounded to whole exposures. No frame is dropped: a remainder is a
    window of its own if it is at least half as long and can be solved, and else joins the last.
    """
    refuse_names(observation.pixel_sizes, observation.pixel_coords, NAMES, "window")
    timing = observation.timing
    exposures = checks.positive("window", window) / timing.exposure_time
    if exposures >= timing.exposures + 0.5:
        duration = timing.exposures * timing.exposure_time
        raise InputError(f"window ({window:g} s) is longer than the observation ({duration:g} s)")
    length = round(exposures)
    least = method.least_exposures(observation.rows.shape[-1])
    if length < least:
        raise InputError(
            f"window ({window:g} s) is too short: the {method.name} method needs at least "
            f"{least} exposures, which is {least * timing.exposure_time:g} s"
        )

    edges = [*range(0, timing.exposures, length), timing.exposures]
    remainder = timing.exposures % length
    if remainder and (2 * remainder < length or _obstacle(method, observation, slice(*edges[-2:]))):
        del edges[-2]
    windows = [slice(start, stop) for start, stop in pairwise(edges)]
    for span in windows:
        cause = _obstacle(method, observation, span)
        if cause and not _lost_a_frame(observation, span):
            start, stop = (edge * timing.exposure_time for edge in (span.start, span.stop))
            raise InputError(
                f"in the window from {start:g} to {stop:g} s, {cause}. Try a longer window"
            )
    return windows


def each(observation: Observation, windows: Sequence[slice]) -> Iterator[tuple[Block, Observation]]:
    """Each window's place along the result's dimensions, and the observation during it."""
    if not windows:
        yield {}, observation
    for number, span in enumerate(windows):
        steps = _steps(observation, span)
        place: Block = {"time": slice(number, number + 1), "exposure": span, "step": steps}
        yield place, _during(observation, span)


def along_time(result: xr.Dataset, coords: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    """A window's `result` with the dimension `time`, unless a variable runs along time already."""
    for name, variable in result.data_vars.items():
        if {"step", "exposure"}.isdisjoint(variable.dims):
            result[name] = variable.expand_dims("time")
    return result.assign_attrs(window=coords["window_length"].values[0])


def _steps(observation: Observation, span: slice) -> slice:
    per_exposure = observation.timing.per_exposure
    return slice(span.start * per_exposure, span.stop * per_exposure)


def _during(observation: Observation, span: slice) -> Observation:
    error = observation.counts_error
    return Observation(
        observation.counts.isel(exposure=span),
        None if error is None else error.isel(exposure=span, missing_dims="ignore"),
        observation.rows[_steps(observation, span)],
        replace(observation.timing, exposures=span.stop - span.start),
    )


def coordinates(observation: Observation, windows: Sequence[slice]) -> dict[Hashable, xr.Variable]:
    """Each window's centre and length and, if the counts have time stamps, its first stamp.

    The centres count from the start that dates the observation. For a burst, that is its scan's.
    """

    def in_seconds(seconds: Floats, long_name: str) -> xr.Variable:
        # Without rounding noise, so that `sel(time=0.35)` finds its window.
        rounded = [float(f"{each:.12g}") for each in seconds]
        return xr.Variable("time", rounded, {"long_name": long_name, "units": "s"})

    exposure_time = observation.timing.exposure_time
    given = observation.counts.coords.variables
    starts, stops = np.transpose([(span.start, span.stop) for span in windows])
    burst_start = float(np.min(given.get("burst_start", 0)))
    centres = burst_start + exposure_time * (starts + stops) / 2
    coords: dict[Hashable, xr.Variable] = {}
    for name, coord in given.items():
        if coord.dims == ("exposure",) and holds_times(name, coord):
            attrs = {key: coord.attrs[key] for key in ("units", "calendar") if key in coord.attrs}
            attrs["long_name"] = f"{name} of the window's first frame"
            first = without_blanks(coord.values)[starts]
            coords["window_start"] = xr.Variable("time", first, attrs)
            centres += _delays(name, coord, exposure_time, windows)
            break
    return {
        "time": in_seconds(centres, "centre of the window, from the start of the observation"),
        "window_length": in_seconds(exposure_time * (stops - starts), "length of the window"),
        **coords,
    }


def _delays(
    name: Hashable, stamps: xr.Variable, exposure_time: float, windows: Sequence[slice]
) -> Floats | float:
    """The seconds by which each window is later than a count of exposures says, as by a pause.

    They are 0 if the stamps do not run forward, or differ from that count by jitter alone.
    """
    values, unit = readings(name, stamps)
    intervals = np.diff(values[np.isfinite(values)])
    if np.any(intervals < 0) or not intervals.any():
        return 0
    tick = float(np.median(intervals[intervals > 0]))
    # Stamps with no unit get the one that makes their usual step an exposure time, if any does.
    fitting = (
        unit for unit in SECONDS.values() if abs(tick * unit / exposure_time - 1) < TOLERANCE
    )
    unit = unit or next(fitting, None)
    if not unit:
        return 0

    late = pd.Series(unit * values - exposure_time * np.arange(len(values)))
    late = late.interpolate(limit_direction="both")  # a lost frame has no stamp
    if name != "frame_start":  # those of `stack` count from the start, even once they are sliced
        late -= late[0]
    jitter = exposure_time / 2
    if not intervals.all():  # a coarse clock is right when it ticks, and then falls behind
        late = late.cummax()
        jitter = unit * tick
    delays = np.array([late[span].mean() for span in windows])
    return delays if abs(delays).max() > jitter else 0


def _obstacle(method: Method, observation: Observation, span: slice) -> str | None:
    """Why `method` cannot solve these exposures, if it cannot."""
    window = _during(observation, span)
    try:
        Channels(window.rows, window.timing).require(method)
    except InputError as error:
        return str(error)
    return None


def _lost_a_frame(observation: Observation, span: slice) -> bool:
    """Whether one of these exposures is NaN in every pixel.

    The state of a frame that was never taken means nothing. So a window that cannot be solved is
    then no reason to refuse the observation, and is only left without a result.
    """
    counts = observation.counts.variable.isel(exposure=span)
    with reading():
        first = counts.isel(dict.fromkeys(observation.pixel_sizes, 0)).isnull().all("beam")
        return any(counts.isel(exposure=j).isnull().all() for j in np.flatnonzero(first))
