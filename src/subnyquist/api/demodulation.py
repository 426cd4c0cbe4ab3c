"""`demodulate`: from an observation to Stokes vectors, by a named method."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.blocks import Sizes
from subnyquist.core.errors import InputError, naming, warn
from subnyquist.demodulators.coupling import exposed_together
from subnyquist.demodulators.interface import Method
from subnyquist.demodulators.methods import AUTO, METHODS, method_named
from subnyquist.execution import binning, foreoptics, windows
from subnyquist.execution.plan import Plan
from subnyquist.execution.request import Request
from subnyquist.files.tables.mueller import read_mueller
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.observation import bursts
from subnyquist.observation.dataset import check
from subnyquist.observation.plausibility import I_COLUMN
from subnyquist.observation.validity import masked
from subnyquist.options import DemodulateOptions, MethodOptions, given, keywords_of
from subnyquist.physics.seeing import spectrum_of


@keywords_of(DemodulateOptions)
def demodulate(observation: xr.Dataset, method: str = AUTO, **keywords: Any) -> xr.Dataset:
    """Recover the Stokes vector of every pixel. Counts backed by dask give a lazy result.

    Args:
        observation: `counts`, `modulation`, `step_time` and, if known, `counts_error`. In a scan,
            each burst is solved on its own.
        method: "auto" is "shared" where pixels were exposed together, and else "gaussian". The
            others are "sparse", which is the paper's, and "linear", which ignores the seeing.

    Raises:
        InputError: the observation or an option is wrong.
    """
    return plan_for(observation, method, DemodulateOptions(**keywords)).run()


def plan_for(
    observation: xr.Dataset, method: str, options: DemodulateOptions, source: Path | None = None
) -> Plan:
    """The checks and plans, for the function and the command alike.

    `source` is the file that the command read, which error messages then name. The command keeps
    the seeing only for a single pixel, unless it is told to.
    """
    checks.one_of("method", method, [AUTO, *METHODS])
    scan = bursts.sizes_of(observation)
    if scan:
        return _plan_scan(observation, method, options, source)
    request = request_for(observation, method, options, source)
    spans = []
    if options.window is not None:
        with naming(source):
            spans = windows.plan(request.method, request.observation, options.window)
    return Plan(
        [request], windows.coordinates(request.observation, spans) | _coords(request), spans
    )


def _plan_scan(
    observation: xr.Dataset, method: str, options: DemodulateOptions, source: Path | None
) -> Plan:
    """A request for each burst. One that has too few frames is given a blank result."""
    if options.window is not None:
        raise InputError("a scan cannot be cut into windows; split it into a file for each burst")
    scan = bursts.sizes_of(observation)
    places = list(bursts.places(scan))
    requests: dict[int, Request] = {}
    refusals: dict[int, InputError] = {}
    for number, place in enumerate(places):
        try:
            burst = observation.isel(place, drop=True)
            requests[number] = request_for(burst, method, options, source)
        except InputError as error:
            refusals[number] = error
    if not requests:
        raise refusals[0]
    for number, refusal in refusals.items():
        _warn_of_blank(observation, places[number], refusal)

    first = requests[min(requests)]
    counts = first.observation.counts
    blank = xr.DataArray(masked(counts.variable, xr.Variable((), 1)), counts.coords)
    unsolvable = replace(first, observation=replace(first.observation, counts=blank))
    every = [requests.get(number, unsolvable) for number in range(len(places))]
    labels = observation.set_coords("step_time").coords.variables
    of_bursts = {
        name: label for name, label in labels.items() if label.dims and set(label.dims) <= set(scan)
    }
    return Plan(every, _coords(first) | of_bursts, scan=scan)


def _warn_of_blank(scan: xr.Dataset, place: dict[Hashable, int], refusal: InputError) -> None:
    name = ", ".join(f"{dim} {scan[dim].values[at]}" for dim, at in place.items())
    has_frames = bursts.trimmed(scan.isel(place)).sizes["exposure"] > 0
    warn(f"the burst at {name} is left blank: {refusal if has_frames else 'it has no frames'}")


def request_for(
    observation: xr.Dataset, method: str, options: DemodulateOptions, source: Path | None = None
) -> Request:
    """For one burst."""
    matrix = None if options.mueller is None else read_mueller(options.mueller)
    seen = check(observation)
    if options.saturation is not None:
        seen = replace(seen, saturation=checks.positive("saturation", options.saturation))
    modulation = observation["modulation"]
    with naming(source):
        if modulation.ndim == 2 and I_COLUMN not in modulation.attrs:
            foreoptics.refuse_folded_leak(seen.rows[:, 0])
        bins = binning.plan(seen, options.bin)
    if matrix is not None:
        with naming(options.mueller if isinstance(options.mueller, str | Path) else None):
            matrix = foreoptics.measured_block(matrix, seen.rows.shape[-1])

    sizes = binning.sizes(seen, bins)
    settings = given(options, MethodOptions)
    if method == AUTO:
        method, settings = _automatic(sizes, options.keep_seeing, settings)
    keep_seeing = options.keep_seeing
    if keep_seeing is None:  # in a file, the seeing of many pixels would dwarf all else
        keep_seeing = source is None or math.prod(sizes.values()) == 1
    chosen = _choose(method, keep_seeing=bool(keep_seeing), saturation=seen.saturation, **settings)
    request = Request(chosen, seen, bins, matrix)
    with naming(source):
        for dim in set(sizes) & {*request.dims, "usable", "flags", "shift_axis"}:
            raise InputError(f"counts has a dimension {dim}, a name that results use; rename it")
        if options.window is None:
            request.channels.require(chosen)
    return request


def _coords(request: Request) -> dict[Hashable, xr.Variable]:
    """Of the result's pixels."""
    pixel_coords = request.observation.pixel_coords
    coords = binning.coordinates(pixel_coords, request.bins)
    if request.bins and "wcs" in coords:
        from subnyquist.files.fits import world  # astropy is slow to import

        coords |= world.binned(pixel_coords, request.bins)
    return coords


def _automatic(
    sizes: Sizes, keep_seeing: bool | None, options: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The method that "auto" stands for, and its options.

    Those of the shared method ask for it, and `keep_seeing` asks for the Gaussian one.
    """
    if options.get("share") is not None or options.get("patch") is not None:
        return "shared", options
    dims = () if keep_seeing else exposed_together(sizes)
    can_align = set(map(str, np.atleast_1d(options.get("register") or []))) <= set(dims)
    return ("shared", options | {"share": dims}) if dims and can_align else ("gaussian", options)


def _choose(method: str, *, seeing_sample_time: float | None = None, **options: Any) -> Method:
    """The method with those `options` that are not None. One that it would ignore is refused."""
    settings = {option: value for option, value in options.items() if value is not None}
    for option in sorted(settings.keys() - _options_of(method)):
        owners = " or ".join(name for name in METHODS if option in _options_of(name))
        spelled = "lambda" if option == "lam" else option
        raise InputError(f"{spelled} applies to the {owners} method only, not to {method}")
    for option in settings.keys() & {"share", "patch", "register"}:
        many = isinstance(settings[option], Iterable) and not isinstance(settings[option], str)
        settings[option] = tuple(settings[option]) if many else (settings[option],)
    if "seeing" in settings:
        settings["seeing"] = spectrum_of(read_seeing(settings["seeing"], seeing_sample_time))
    return method_named(method)(**settings)


def _options_of(method: str) -> set[str]:
    return {field.name for field in fields(method_named(method))}
