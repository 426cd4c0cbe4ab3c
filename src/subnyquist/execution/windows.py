"""Stokes against time: any method, applied to consecutive windows of the observation.

Each window is solved alone, so its Stokes vector is the average over that window, and the
windows' photon errors are independent.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.errors import InputError, refuse_names
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.interface import Method
from subnyquist.execution import driver
from subnyquist.observation.dataset import Observation
from subnyquist.observation.stamps import TIME_NAME
from subnyquist.observation.units import SECONDS
from subnyquist.physics.timing import Timing

NAMES = ("time", "window_length", "window_start")
CLOCK_DIMS = ("step", "exposure")
"""A variable along one of these is joined end to end, and does not gain `time`."""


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
    length, least = round(exposures), method.least_exposures(observation.rows.shape[-1])
    if length < least:
        raise InputError(
            f"window ({window:g} s) is too short: the {method.name} method needs at least "
            f"{least} exposures, which is {least * timing.exposure_time:g} s"
        )
    edges = list(range(0, timing.exposures + 1, length))
    if remainder := timing.exposures - edges[-1]:
        if 2 * remainder < length or _obstacle(
            method, observation, slice(edges[-1], timing.exposures)
        ):
            edges.pop()
        edges.append(timing.exposures)
    windows = [slice(start, stop) for start, stop in pairwise(edges)]
    for span in windows:
        if cause := _obstacle(method, observation, span):
            start, stop = (edge * timing.exposure_time for edge in (span.start, span.stop))
            raise InputError(
                f"in the window from {start:g} to {stop:g} s, {cause}. Try a longer window"
            )
    return windows


def apply(method: Method, observation: Observation, windows: Sequence[slice]) -> xr.Dataset:
    """Like `driver.apply`, with the leading dimension `time`: the centres of `windows`."""
    parts = [driver.apply(method, cut(observation, span)) for span in windows]
    return join(parts, observation.timing, windows)


def join(parts: Sequence[xr.Dataset], timing: Timing, windows: Sequence[slice]) -> xr.Dataset:
    """One result from those of `windows`."""
    first = parts[0]
    joined = {}
    for name, variable in first.data_vars.items():
        along = next((dim for dim in CLOCK_DIMS if dim in variable.dims), "time")
        joined[name] = xr.Variable.concat([part.variables[name] for part in parts], along)
    start, stop = timing.exposure_time * np.array([(span.start, span.stop) for span in windows]).T
    centre = {"long_name": "centre of the window, from the start of the observation", "units": "s"}
    length = {"long_name": "length of the window", "units": "s"}
    result = xr.Dataset(joined, first.coords, first.attrs).assign_coords(
        time=("time", _tidy((start + stop) / 2), centre),
        window_length=("time", _tidy(stop - start), length),
    )
    return result.assign_attrs(window=result["window_length"].values[0].item())


def dated(result: xr.Dataset, observation: Observation, windows: Sequence[slice]) -> xr.Dataset:
    """`result` with the stamp of each window's first frame, if the counts have time stamps."""
    for name, coord in observation.counts.coords.items():
        if coord.dims == ("exposure",) and _is_time(str(name), coord.variable):
            starts = coord.values[[span.start for span in windows]]
            attrs = {key: coord.attrs[key] for key in ("units", "calendar") if key in coord.attrs}
            attrs["long_name"] = f"{name} of the window's first frame"
            return result.assign_coords(window_start=("time", starts, attrs))
    return result


def _is_time(name: str, variable: xr.Variable) -> bool:
    unit = str(variable.attrs.get("units", "")).lower().partition(" since ")[0]
    return variable.dtype.kind in "mM" or unit in SECONDS or bool(TIME_NAME.fullmatch(name.lower()))


def _tidy(seconds: np.ndarray) -> np.ndarray:
    """Without rounding noise, so that `sel(time=0.35)` finds its window."""
    return np.array([float(f"{value:.12g}") for value in seconds])


def cut(observation: Observation, span: slice) -> Observation:
    """The exposures `span` alone."""
    timing, error = observation.timing, observation.counts_error
    return replace(
        observation,
        counts=observation.counts.isel(exposure=span),
        counts_error=None if error is None else error.isel(exposure=span, missing_dims="ignore"),
        rows=observation.rows[span.start * timing.per_exposure : span.stop * timing.per_exposure],
        timing=replace(timing, exposures=span.stop - span.start),
    )


def _obstacle(method: Method, observation: Observation, span: slice) -> str | None:
    """Why `method` cannot solve these exposures, if it cannot."""
    part = cut(observation, span)
    try:
        channels = Channels(part.rows, part.timing)
        channels.require(method.least_exposures(channels.components), method.name)
    except InputError as error:
        return str(error)
    return None
