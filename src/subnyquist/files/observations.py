"""`read_observation`: counts from any format, joined with their modulation."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, about, naming, reading
from subnyquist.files.axis_order import check_exposure_axis
from subnyquist.files.formats import STATED_CADENCE, UNNAMED_AXES, input_format_of
from subnyquist.files.netcdf_groups import open_observation
from subnyquist.files.tables.counts import beams_of, read_counts
from subnyquist.files.tables.modulation import read_modulation
from subnyquist.files.tables.photometry import observation_of, photometry_table, split_table
from subnyquist.observation import bursts
from subnyquist.observation.belonging import listed, plain, plain_names
from subnyquist.observation.dataset import (
    WARNED,
    check,
    check_layout,
    conformed,
    rows_of,
    seconds_of,
)
from subnyquist.observation.labels import in_order, labelled, modulation_in_order
from subnyquist.observation.plausibility import I_COLUMN
from subnyquist.observation.stamps import LOGGED
from subnyquist.observation.units import text_of
from subnyquist.options import ReadOptions, keywords_of
from subnyquist.physics.timing import Timing, multiple

LOADED_BYTES = 50_000_000
"""A smaller observation is read at once and its file closed; a larger one is read when used."""
REMARKS = (*LOGGED, I_COLUMN)
"""The attributes of a file's modulation that still hold once its rows have been read."""


@keywords_of(ReadOptions)
def read_observation(path: str | os.PathLike[str], **keywords: Any) -> xr.Dataset:
    """Read and check an observation in NetCDF, CSV or FITS. Times are in seconds.

    A table of counts that has the modulator's setting in each row needs no `modulation`.

    Raises:
        InputError: a file is unreadable, or the parts do not fit together.
    """
    path = Path(path)
    options = ReadOptions(**keywords)
    if options.repeat and (options.exposure_time is None or options.exposures is None):
        raise InputError("--repeat needs --exposure-time and the expected number of --exposures")
    kind = input_format_of(path)
    ignored = plain_names(options.ignore)
    rows = None
    if options.modulation is not None:
        rows = read_modulation(options.modulation, options.angle_unit)
    with naming(path), about(path), reading(), ExitStack() as files:
        if kind == "csv" and rows is None:
            return _photometry(path, options, ignored)
        if options.split:
            raise InputError(
                "--split needs a table that has the modulation's columns in its own rows; "
                "or save each value's rows as a file of its own"
            )
        stored = files.enter_context(_open(path, kind, ignored))
        if not bursts.sizes_of(stored):
            return _kept_open(_with_modulation(path, stored, rows, options, ignored), files)
        if rows is not None or options.step_time or options.exposure_time or options.exposures:
            raise InputError("a scan has a modulation and times for each burst; give no others")
        return _kept_open(stored, files)


def _photometry(path: Path, options: ReadOptions, ignored: set[str]) -> xr.Dataset:
    """A table whose rows each last for one exposure, so that either time will do as the step."""
    seconds = options.exposure_time if options.step_time is None else options.step_time
    keys = listed(options.split)
    table = photometry_table(path)
    frames = beams_of(table, ignored)  # a mask is judged whole, since cloud may spoil one filter
    parts = {}
    for labels, rows in split_table(table, keys).items():
        part = table.rows(rows), frames.isel(exposure=rows)
        observation = observation_of(*part, options.angle_unit, seconds, options.exposures, ignored)
        parts[labels] = _checked(observation, None)
    return bursts.scan_of(parts, keys) if keys else parts[()]


def _with_modulation(
    path: Path, stored: xr.Dataset, rows: Floats | None, options: ReadOptions, ignored: set[str]
) -> xr.Dataset:
    """The counts with the `rows` and times that were given, or else with the file's own."""
    if rows is None:
        stored = modulation_in_order(stored)
    is_replaced = rows is not None or options.step_time is not None
    frames = _own_exposures(stored) if is_replaced else None
    if rows is None:
        attrs = stored["modulation"].attrs if "modulation" in stored else {}
        remarks = {key: attrs[key] for key in REMARKS if key in attrs}
    else:  # the file's own modulation goes, and with it its order of the steps and of the beams
        stored = in_order(stored.drop_vars(["modulation", "step"], errors="ignore"))
        remarks = LOGGED if _is_same_file(path, options.modulation) else {}
    rows, step_time = _modulation(stored, rows, options.step_time)
    rows, expected = _fit_timing(rows, step_time, options)

    if input_format_of(path) == "csv":
        stored = read_counts(
            path, lambda n: n == expected if expected else len(rows) % n == 0, ignored
        )
        stored = _without(stored, ignored)
    if frames or options.exposure_time is not None:
        expected = expected or (frames if frames and len(rows) % frames == 0 else None)
        stored = stored.drop_vars("exposure_time", errors="ignore")
    observation = _join(stored, rows, step_time)
    observation["modulation"].attrs.update(remarks)
    is_inferred = not expected and "exposure_time" not in observation
    observation = _checked(observation, expected)

    stated = stored.encoding.get(STATED_CADENCE)
    if is_inferred and stated:
        _compare_with_camera(observation, *stated)
    unnamed = stored.encoding.get(UNNAMED_AXES)
    if unnamed:
        check_exposure_axis(check(observation), unnamed)
    return observation


@contextmanager
def _open(path: Path, kind: str, ignored: set[str]) -> Iterator[xr.Dataset]:
    """What a file of arrays holds, less what is `ignored`. A table is read later."""
    if kind == "csv":
        yield xr.Dataset()
        return
    if kind == "fits":
        from subnyquist.files.fits.reading import open_fits  # astropy is slow to import
    with open_fits(path, ignored) if kind == "fits" else open_observation(path) as stored:
        stored = _without(stored, ignored)
        check_layout(stored)
        yield bursts.trimmed(stored)


def _without(stored: xr.Dataset, ignored: set[str]) -> xr.Dataset:
    return stored.drop_vars([name for name in stored.variables if plain(name) in ignored])


def _kept_open(observation: xr.Dataset, files: ExitStack) -> xr.Dataset:
    """A large observation takes over its `files`, and a small one is read."""
    if observation.nbytes <= LOADED_BYTES:
        return observation.load()
    observation.set_close(files.pop_all().close)
    return observation


def _is_same_file(path: Path, modulation: object) -> bool:
    return isinstance(modulation, str | os.PathLike) and path.samefile(modulation)


def _own_exposures(stored: xr.Dataset) -> int | None:
    """The number of exposures, if the file is a sound observation with no options; else None."""
    try:
        with about(None):
            return check(stored).timing.exposures
    except InputError:
        return None


def _modulation(
    stored: xr.Dataset, rows: Floats | None, step_time: float | None
) -> tuple[Floats, float]:
    """The rows and the step time that were given, or else the file's own."""
    if rows is None and "modulation" not in stored:
        raise InputError("the variable modulation is missing; give a table with --modulation")
    if step_time is None and "step_time" not in stored:
        raise InputError(
            "step_time is missing; give --step-time, the seconds per row of the modulation"
        )
    if rows is None:
        with about(None):  # its warnings come once, with the rest
            rows = rows_of(stored)
    step_time = seconds_of(stored, "step_time") if step_time is None else step_time
    return rows, checks.positive("step_time", step_time)


def _checked(observation: xr.Dataset, expected: int | None) -> xr.Dataset:
    """`observation` with its conventions applied, and its exposure time remembered."""
    if expected and "exposure_time" not in observation:
        duration = observation.sizes["step"] * float(observation["step_time"])
        observation["exposure_time"] = duration / expected
    observation, _ = conformed(observation)
    found = observation.sizes["exposure"]
    if expected and found != expected:
        raise InputError(
            f"it has {found} frames, and {expected} exposures are expected. "
            "Was a frame dropped? Put a blank or NaN frame in its place"
        )
    observation.encoding = observation.encoding | {WARNED: True}
    seconds = check(observation).timing.exposure_time
    observation["exposure_time"] = ((), seconds, {"units": "s"})
    return observation


def _compare_with_camera(observation: xr.Dataset, key: str, stated: float) -> None:
    """Refuse frames that would come far more slowly than the header says.

    A shutter may be open for less than a frame, so only a wide difference shows a fault.
    """
    seconds = float(observation["exposure_time"])
    if seconds > 1.9 * stated and observation.sizes["step"] > observation.sizes["exposure"]:
        raise InputError(
            f"{key} is {stated:g} s, but the frames fill the modulation only if they come "
            f"every {seconds:g} s. Was the series cut short? --exposure-time settles it"
        )


def _fit_timing(rows: Floats, step_time: float, options: ReadOptions) -> tuple[Floats, int | None]:
    """A row for every step, and the number of frames to expect, if that is known."""
    exposures = None if options.exposures is None else checks.whole("exposures", options.exposures)
    if options.exposure_time is None:
        return rows, exposures
    per_exposure = multiple("exposure_time", options.exposure_time, "step_time", step_time)
    timing = Timing(step_time, per_exposure, exposures or max(len(rows) // per_exposure, 1))
    if len(rows) != timing.steps and not (options.repeat and len(rows) < timing.steps):
        hint = "; if it is one cycle, give --repeat" if len(rows) < timing.steps else ""
        raise InputError(
            f"the modulation has {len(rows)} steps, and {timing.exposures} exposures of "
            f"{per_exposure} steps need {timing.steps}{hint}"
        )
    return rows[np.arange(timing.steps) % len(rows)], timing.exposures


def _join(stored: xr.Dataset, rows: Floats, step_time: float) -> xr.Dataset:
    """The file's other variables are kept, unless they belong to a modulation that is replaced."""
    modulation = labelled(rows)
    stored = stored.drop_vars(["modulation", "step_time"], errors="ignore")
    for dim in ("step", "component"):
        if stored.sizes.get(dim) != modulation.sizes[dim]:
            stored = stored.drop_dims(dim, errors="ignore")
    if "component" in stored.coords:
        labels = [text_of(label).upper() for label in stored["component"].values]
        if sorted(labels) == sorted(modulation["component"].values):
            stored = stored.assign_coords(component=labels).sel(component=modulation["component"])
        else:
            stored = stored.drop_dims("component")
    return stored.assign(modulation=modulation, step_time=((), step_time, {"units": "s"}))
