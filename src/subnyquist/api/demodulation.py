"""`demodulate`: from an observation to Stokes vectors, by a named method."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.blocks import Sizes
from subnyquist.core.errors import InputError, naming
from subnyquist.core.notices import warn
from subnyquist.demodulators.coupling import exposed_together
from subnyquist.demodulators.interface import Method
from subnyquist.demodulators.methods import AUTO, METHODS, method_named
from subnyquist.execution import binning, driver, foreoptics, windows
from subnyquist.execution.driver import Request
from subnyquist.execution.scans import Plan, blanked
from subnyquist.files.tables.mueller import MuellerLike, read_mueller
from subnyquist.files.tables.seeing import SeeingLike, read_seeing
from subnyquist.observation import bursts
from subnyquist.observation.dataset import check
from subnyquist.physics.seeing import spectrum_of


def demodulate(
    observation: xr.Dataset,
    method: str = AUTO,
    *,
    seeing: SeeingLike = None,
    seeing_sample_time: float | None = None,
    lam: float | None = None,
    iterations: int | None = None,
    history: bool = False,
    keep_seeing: bool | None = None,
    share: str | Sequence[str] | None = None,
    patch: int | Sequence[int] | None = None,
    register: Sequence[str] | None = None,
    window: float | None = None,
    bin: int | None = None,
    mueller: MuellerLike | None = None,
    reject_outliers: bool | None = None,
    saturation: float | None = None,
) -> xr.Dataset:
    """Recover the Stokes vector of every pixel. Counts backed by dask give a lazy result.

    Args:
        observation: `counts`, `modulation`, `step_time` and, if known, `counts_error`. In a scan,
            each burst is solved on its own.
        method: "auto" is "shared" where pixels were exposed together, and else "gaussian"; the
            result's attribute `method` says which. Or name one: "gaussian", for a pixel alone;
            "shared", for pixels that see the same seeing; "sparse", the paper's; or "linear",
            least squares that ignores the seeing.
        seeing: gaussian and shared. A table's path (spectrum or time series), or power over
            `frequency` in Hz. Unless it is given, the seeing is learnt from the counts.
        seeing_sample_time: of a series with no time column; 1 ms unless given.
        lam: sparse only. The soft threshold λ, 5e-6 unless given.
        iterations: sparse only. Exactly so many; unless given, each pixel runs until it converges.
        history: sparse only. Adds `l0`, `l1` and `l2` for every iteration, and `converged`.
        keep_seeing: False leaves out `seeing`, by far the largest variable of a cube. The shared
            method has none, so True makes "auto" take the Gaussian method.
        share: shared only. The dimensions whose pixels share the seeing; all but `trial` unless
            given.
        patch: shared only. The size in pixels of a group that shares, along those dimensions.
        register: the image's two dimensions, rows first: aligns the frames.
        window: seconds, rounded to whole exposures. Each window is solved alone, and the result
            gains the dimension `time`. A short remainder joins the last window.
        bin: averages the counts over N × N pixels, or N along a slit, before they are solved.
            A remainder is dropped.
        mueller: the 4 × 4 Mueller matrix of the optics in front of the modulator, or its table's
            path. The result is then the light in front of them.
        reject_outliers: whether a frame that stands out, as from a cosmic ray, is left out. It is
            unless told, except by the sparse method.
        saturation: the count at which the camera clips, if the observation does not say.

    Raises:
        InputError: the observation or an option is wrong.
    """
    arguments = dict(locals())  # every one of them, by name
    arguments["history"] = bool(history) or None
    plan = plan_for(**arguments, seeing_by_default=True)
    return driver.with_coords(plan.run(), plan.coords)


def plan_for(observation: xr.Dataset, method: str, **options: Any) -> Plan:
    """A request for each burst. One that has too few frames is given a blank result."""
    scan = bursts.sizes_of(observation)
    if not scan:
        request = request_for(observation, method, **options)
        return Plan([request], {}, coordinates(request))
    if options.get("window") is not None:
        raise InputError("a scan cannot be cut into windows; split it into a file for each burst")

    requests: dict[int, Request] = {}
    refusals: dict[str, InputError] = {}
    places = list(bursts.places(scan))
    for number, place in enumerate(places):
        try:
            requests[number] = request_for(observation.isel(place, drop=True), method, **options)
        except InputError as error:
            name = ", ".join(f"{dim} {observation[dim].values[at]}" for dim, at in place.items())
            is_absent = not bursts.trimmed(observation.isel(place)).sizes["exposure"]
            refusals[
                f"the burst at {name} is left blank: {'it has no frames' if is_absent else error}"
            ] = error
    if not requests:
        raise next(iter(refusals.values()))
    for message in refusals:
        warn(message)

    first = next(iter(requests.values()))
    every = [requests.get(number) or blanked(first) for number in range(len(places))]
    labels = observation.set_coords("step_time").coords.variables
    own = {
        name: label for name, label in labels.items() if label.dims and set(label.dims) <= set(scan)
    }
    return Plan(every, scan, coordinates(first) | own)


def request_for(
    observation: xr.Dataset,
    method: str,
    *,
    source: Path | None = None,
    keep_seeing: bool | None = None,
    seeing_by_default: bool = False,
    window: float | None = None,
    bin: int | None = None,
    mueller: MuellerLike | None = None,
    saturation: float | None = None,
    **options: Any,
) -> Request:
    """The checks and plans of `demodulate`, for the function and the command alike.

    Faults of the counts are laid to their `source`. Unless told, a lone pixel keeps `seeing`, and
    many do so only with `seeing_by_default`.
    """
    checks.one_of("method", method, [AUTO, *METHODS])
    matrix = None if mueller is None else read_mueller(mueller)
    if saturation is not None and isinstance(observation, xr.Dataset) and "counts" in observation:
        level = {"saturation": checks.positive("saturation", saturation)}
        observation = observation.assign(counts=observation["counts"].assign_attrs(level))
    seen = check(observation)
    modulation = observation["modulation"]
    if modulation.ndim == 2 and foreoptics.I_COLUMN not in modulation.attrs:
        with naming(source):
            foreoptics.refuse_folded_leak(seen.rows[:, 0])
    if matrix is not None:
        with naming(mueller if isinstance(mueller, str | Path) else None):
            matrix = foreoptics.measured_block(matrix, seen.rows.shape[-1])
    with naming(source):
        bins = binning.plan(seen, bin)
    sizes = binning.sizes(seen, bins)
    if method == AUTO:
        method, options = _automatic(sizes, keep_seeing, options)
    if keep_seeing is None:
        keep_seeing = seeing_by_default or math.prod(sizes.values()) == 1
    chosen = _choose(method, keep_seeing=bool(keep_seeing), saturation=seen.saturation, **options)
    with naming(source):
        spans = None if window is None else windows.plan(chosen, seen, window)
        return Request(chosen, seen, spans, bins, matrix)


def coordinates(request: Request) -> dict[Hashable, xr.Variable]:
    """Of the result's pixels and windows."""
    seen = request.observation
    coords = binning.coordinates(seen.pixel_coords, request.bins)
    if request.bins and "wcs" in coords:
        from subnyquist.files.fits import world  # astropy is slow to import

        coords |= world.binned(seen.pixel_coords, request.bins)
    return windows.coordinates(seen, request.windows) | coords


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
    given = {option: value for option, value in options.items() if value is not None}
    for option in sorted(given.keys() - _options_of(method)):
        owners = " or ".join(name for name in METHODS if option in _options_of(name))
        spelled = "lambda" if option == "lam" else option
        raise InputError(f"{spelled} applies to the {owners} method only, not to {method}")
    for option in given.keys() & {"share", "patch", "register"}:
        many = isinstance(given[option], Iterable) and not isinstance(given[option], str)
        given[option] = tuple(given[option]) if many else (given[option],)
    if "seeing" in given:
        given["seeing"] = spectrum_of(read_seeing(given["seeing"], seeing_sample_time))
    return method_named(method)(**given)


def _options_of(method: str) -> set[str]:
    return {field.name for field in fields(method_named(method))}
