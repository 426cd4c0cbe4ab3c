"""Stokes against time: any method, applied to consecutive windows of the observation.

Each window is solved alone, so its Stokes vector is the average over that window, and the
windows' photon errors are independent.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.blocks import Block
from subnyquist.core.errors import InputError, reading, refuse_names
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.interface import Method
from subnyquist.observation.dataset import Observation
from subnyquist.observation.times import holds_times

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
    edges = list(range(0, timing.exposures + 1, length))
    remainder = timing.exposures - edges[-1]
    if remainder:
        last = slice(edges[-1], timing.exposures)
        if 2 * remainder < length or _obstacle(method, observation, last):
            edges.pop()
        edges.append(timing.exposures)
    windows = [slice(start, stop) for start, stop in pairwise(edges)]
    for span in windows:
        cause = _obstacle(method, observation, span)
        if cause and not _lost_a_frame(observation, span):
            start, stop = (edge * timing.exposure_time for edge in (span.start, span.stop))
            raise InputError(
                f"in the window from {start:g} to {stop:g} s, {cause}. Try a longer window"
            )
    return windows


def require(method: Method, observation: Observation) -> None:
    """Refuse an observation, or a window of one, whose modulation `method` cannot solve."""
    channels = Channels(observation.rows, observation.timing)
    channels.require(method.least_exposures(channels.components), method.name)


def each(
    observation: Observation, windows: Sequence[slice] | None
) -> Iterator[tuple[Block, Observation]]:
    """Each window's place along the result's dimensions, and the observation during it."""
    if not windows:
        yield {}, observation
    for number, span in enumerate(windows or ()):
        steps = _steps(observation, span)
        yield (
            {"time": slice(number, number + 1), "exposure": span, "step": steps},
            _during(observation, span),
        )


def _steps(observation: Observation, span: slice) -> slice:
    per_exposure = observation.timing.per_exposure
    return slice(span.start * per_exposure, span.stop * per_exposure)


def _during(observation: Observation, span: slice) -> Observation:
    error = observation.counts_error
    return replace(
        observation,
        counts=observation.counts.isel(exposure=span),
        counts_error=None if error is None else error.isel(exposure=span, missing_dims="ignore"),
        rows=observation.rows[_steps(observation, span)],
        timing=replace(observation.timing, exposures=span.stop - span.start),
    )


def seconds(observation: Observation, exposures: float) -> float:
    """Without rounding noise, so that `sel(time=0.35)` finds its window."""
    return float(f"{observation.timing.exposure_time * exposures:.12g}")


def coordinates(
    observation: Observation, windows: Sequence[slice] | None
) -> dict[Hashable, xr.Variable]:
    """Each window's centre and length and, if the counts have time stamps, its first stamp."""
    if not windows:
        return {}
    centres = [seconds(observation, (span.start + span.stop) / 2) for span in windows]
    lengths = [seconds(observation, span.stop - span.start) for span in windows]
    centre = {"long_name": "centre of the window, from the start of the observation", "units": "s"}
    coords: dict[Hashable, xr.Variable] = {
        "time": xr.Variable("time", centres, centre),
        "window_length": xr.Variable(
            "time", lengths, {"long_name": "length of the window", "units": "s"}
        ),
    }
    for name, coord in observation.counts.coords.items():
        if coord.dims == ("exposure",) and holds_times(str(name), coord.variable):
            attrs = {key: coord.attrs[key] for key in ("units", "calendar") if key in coord.attrs}
            attrs["long_name"] = f"{name} of the window's first frame"
            stamps = _stamps(coord, np.array([span.start for span in windows]))
            coords.setdefault("window_start", xr.Variable("time", stamps, attrs))
    return coords


def _stamps(coord: xr.DataArray, frames: np.ndarray) -> np.ndarray:
    """Those of `frames`. A lost frame's is counted from the nearest that is known."""
    values = coord.values
    known = np.flatnonzero(coord.notnull())
    if len(known) in (0, 1, len(values)) or values.dtype.kind not in "fmM":
        return values[frames]
    pace = np.median(np.diff(values[known]) / np.diff(known))
    nearest = known[[np.abs(known - frame).argmin() for frame in frames]]
    return values[nearest] + (frames - nearest) * pace


def _obstacle(method: Method, observation: Observation, span: slice) -> str | None:
    """Why `method` cannot solve these exposures, if it cannot."""
    try:
        require(method, _during(observation, span))
    except InputError as error:
        return str(error)
    return None


def _lost_a_frame(observation: Observation, span: slice) -> bool:
    """The states of frames that were never taken mean nothing: such a window is just not solved."""
    counts = observation.counts.variable.isel(exposure=span)
    with reading():
        first = counts.isel(dict.fromkeys(observation.pixel_sizes, 0)).isnull().all("beam")
        return any(counts.isel(exposure=j).isnull().all() for j in np.flatnonzero(first))
