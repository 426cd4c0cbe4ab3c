"""`demodulate`: from an observation to Stokes vectors, by a named method."""

import math
from collections.abc import Hashable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import xarray as xr
from pandas.api.types import is_list_like

from subnyquist.core import checks
from subnyquist.core.blocks import Sizes
from subnyquist.core.errors import InputError, naming, refuse_names, warn
from subnyquist.demodulators.coupling import exposed_together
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
    if bursts.sizes_of(observation):
        return _plan_scan(observation, method, options, source)
    request = request_for(observation, method, options, source)
    if options.window is None:
        return Plan([request], _coords(request))
    with naming(source):
        spans = windows.plan(request.method, request.observation, options.window)
    coords = windows.coordinates(request.observation, spans) | _coords(request)
    return Plan([request], coords, spans)


def _plan_scan(
    observation: xr.Dataset, method: str, options: DemodulateOptions, source: Path | None
) -> Plan:
    """A request for each burst. One that has too few frames is given a blank result."""
    if options.window is not None:
        raise InputError("a scan cannot be cut into windows; split it into a file for each burst")
    scan = bursts.sizes_of(observation)
    requests: list[Request | None] = []
    refusals = []
    for place in bursts.places(scan):
        try:
            requests.append(
                request_for(observation.isel(place, drop=True), method, options, source)
            )
        except InputError as refusal:
            requests.append(None)
            refusals.append((observation.isel(place), refusal))
    first = next(filter(None, requests), None)
    if first is None:
        raise refusals[0][1]
    for burst, cause in refusals:
        name = ", ".join(f"{dim} {burst[dim].values}" for dim in scan)
        has_frames = bursts.trimmed(burst).sizes["exposure"]
        warn(f"the burst at {name} is left blank: {cause if has_frames else 'it has no frames'}")

    counts = first.observation.counts
    blank = xr.DataArray(masked(counts.variable, xr.Variable((), 1)), counts.coords)
    unsolvable = replace(first, observation=replace(first.observation, counts=blank))
    labels = observation.set_coords("step_time").coords.variables
    of_bursts = {
        name: label for name, label in labels.items() if label.dims and set(label.dims) <= set(scan)
    }
    return Plan([each or unsolvable for each in requests], _coords(first) | of_bursts, scan=scan)


def request_for(
    observation: xr.Dataset, method: str, options: DemodulateOptions, source: Path | None = None
) -> Request:
    """What is to be solved for one burst, once the `options` are known to suit it."""
    seen = check(observation)
    if options.saturation is not None:
        seen = replace(seen, saturation=checks.positive("saturation", options.saturation))
    matrix = None
    if options.mueller is not None:
        with naming(options.mueller if isinstance(options.mueller, str | Path) else None):
            matrix = foreoptics.measured_block(read_mueller(options.mueller), seen.rows.shape[-1])
    modulation = observation["modulation"]
    with naming(source):
        if modulation.ndim == 2 and I_COLUMN not in modulation.attrs:
            foreoptics.refuse_folded_leak(seen.rows[:, 0])
        bins = binning.plan(seen, options.bin)

    sizes = binning.sizes(seen, bins)
    settings = _method_settings(options)
    if method == AUTO:
        method, settings = _automatic(sizes, options.keep_seeing, settings)
    if seen.saturation is not None:
        settings["saturation"] = seen.saturation
    keep_seeing = options.keep_seeing
    if keep_seeing is None:  # in a file, the seeing of many pixels would dwarf all else
        keep_seeing = source is None or math.prod(sizes.values()) == 1
    _refuse_idle(method, settings)
    request = Request(method_named(method)(keep_seeing=keep_seeing, **settings), seen, bins, matrix)
    with naming(source):
        refuse_names(sizes, (), [*request.dims, "usable", "flags", "shift_axis"], "a result")
        if options.window is None:
            request.channels.require(request.method)
    return request


def _coords(request: Request) -> dict[Hashable, xr.Variable]:
    """The coordinates of the result's pixels."""
    pixel_coords = request.observation.pixel_coords
    coords = binning.coordinates(pixel_coords, request.bins)
    if request.bins and "wcs" in coords:
        from subnyquist.files.fits import world  # astropy is slow to import

        coords |= world.binned(pixel_coords, request.bins)
    return coords


def _method_settings(options: DemodulateOptions) -> dict[str, Any]:
    """Those `options` that were given for the method itself, as its class takes them."""
    settings = given(options, MethodOptions)
    for name in settings.keys() & {"share", "patch", "register"}:
        value = settings[name]
        settings[name] = tuple(value) if is_list_like(value) else (value,)
    sample_time = settings.pop("seeing_sample_time", None)
    if "seeing" in settings:
        settings["seeing"] = spectrum_of(read_seeing(options.seeing, sample_time))
    return settings


def _automatic(
    sizes: Sizes, keep_seeing: bool | None, settings: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The method that "auto" stands for, and its settings.

    Those of the shared method ask for it, and `keep_seeing` asks for the Gaussian one.
    """
    if "share" in settings or "patch" in settings:
        return "shared", settings
    dims = exposed_together(sizes)
    can_align = set(settings.get("register", ())) <= set(dims)
    if dims and can_align and not keep_seeing:
        return "shared", settings | {"share": dims}
    return "gaussian", settings


def _refuse_idle(method: str, settings: dict[str, Any]) -> None:
    """Refuse a setting that the method would ignore."""
    for option in sorted(settings.keys() - _options_of(method)):
        owners = " or ".join(name for name in METHODS if option in _options_of(name))
        spelled = "lambda" if option == "lam" else option
        raise InputError(f"{spelled} applies to the {owners} method only, not to {method}")


def _options_of(method: str) -> set[str]:
    return {field.name for field in fields(method_named(method))}
