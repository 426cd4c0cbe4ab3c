"""`read_observation`: counts from any format, joined with their modulation."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.errors import InputError, about, naming, reading
from subnyquist.files.axis_order import check_exposure_axis
from subnyquist.files.formats import STATED_CADENCE, UNNAMED_AXES, input_format_of
from subnyquist.files.netcdf import open_groups
from subnyquist.files.tables.counts import read_counts, read_photometry
from subnyquist.files.tables.modulation import read_modulation
from subnyquist.observation import bursts
from subnyquist.observation.dataset import (
    OWN_VARIABLES,
    check,
    check_layout,
    conformed,
    duration,
    schedule_of,
    seconds_of,
)
from subnyquist.observation.labels import in_order, labelled
from subnyquist.observation.names import name_ignored, plain, plain_names
from subnyquist.observation.stamps import LOGGED, own_name
from subnyquist.options import ReadOptions, keywords_of
from subnyquist.physics.timing import Timing, multiple

LOADED_BYTES = 50_000_000
"""A smaller observation is read at once and its file closed; a larger one is read when used."""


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
    if path.is_dir():
        raise InputError(f"{path}: it is a folder; `subnyquist stack` joins FITS frames")
    modulation = None
    if options.modulation is not None:
        modulation = labelled(read_modulation(options.modulation, options.angle_unit))
    with naming(path), about(path), reading(), ExitStack() as files:
        if input_format_of(path) == "csv" and modulation is None:
            return read_photometry(path, options)
        if options.split:
            raise InputError(
                "--split needs a table that has the modulation's columns in its own rows; "
                "or save each value's rows as a file of its own"
            )
        observation = _read(path, modulation, options, files)
        if observation.nbytes <= LOADED_BYTES:
            return observation.load()
        observation.set_close(files.pop_all().close)
        return observation


def _read(
    path: Path, modulation: xr.DataArray | None, options: ReadOptions, files: ExitStack
) -> xr.Dataset:
    """The observation, with the `files` still open. A scan is checked later, burst by burst."""
    ignored = plain_names(options.ignore)
    is_table = input_format_of(path) == "csv"
    stored = xr.Dataset()
    if not is_table:
        stored = _without(files.enter_context(open_arrays(path, ignored)), ignored)
        check_layout(stored)
    if bursts.sizes_of(stored):
        if (
            modulation is not None
            or options.step_time
            or options.exposure_time
            or options.exposures
        ):
            raise InputError("a scan has a modulation and times for each burst; give no others")
        return stored

    observation = _with_options(bursts.trimmed(stored), modulation, options)
    if isinstance(options.modulation, str | os.PathLike) and path.samefile(options.modulation):
        observation["modulation"].attrs |= LOGGED
    if is_table:  # only the modulation tells whether its empty rows are frames
        observation.update(_without(read_counts(path, schedule_of(observation), ignored), ignored))
    if options.exposures and observation.sizes["exposure"] > options.exposures:
        raise _miscounted(observation, options.exposures)
    is_inferred = "exposure_time" not in observation
    observation = conformed(observation)  # which puts lost frames back
    if options.exposures not in (None, observation.sizes["exposure"]):
        raise _miscounted(observation, options.exposures)
    if is_inferred and stored.encoding.get(STATED_CADENCE):
        _compare_with_camera(observation, *stored.encoding[STATED_CADENCE])
    if stored.encoding.get(UNNAMED_AXES):
        check_exposure_axis(check(observation), stored.encoding[UNNAMED_AXES])
    return observation


def _miscounted(observation: xr.Dataset, exposures: int) -> InputError:
    return InputError(
        f"it has {observation.sizes['exposure']} frames, and {exposures} exposures are expected. "
        "Mend --exposures; or, if the frames lie along another axis of a FITS image, set that "
        "axis's CTYPE to EXPOSURE"
    )


def open_arrays(path: Path, ignored: set[str]) -> xr.Dataset:
    """What a FITS or NetCDF file holds, still on disk."""
    if input_format_of(path) == "fits":
        from subnyquist.files.fits.reading import open_fits  # astropy is slow to import

        return open_fits(path, ignored)
    return _gathered(open_groups(path))


def _gathered(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """The NetCDF group with the counts, and what it lacks from the others.

    The groups above it go first, nearest first.
    """
    home, *rivals = [name for name, group in groups.items() if "counts" in group] or ["/"]
    if rivals and home != "/":
        raise InputError(f"the groups {home}, {rivals[0]} each have counts; keep one to a file")
    name_ignored("group", rivals)
    dataset = groups[home].copy()
    above = [name for name in reversed(groups) if Path(home).is_relative_to(name)]
    try:
        for group in above:  # a group inherits their coordinates
            for name, coord in groups[group].coords.variables.items():
                if name not in dataset and coord.sizes.items() <= dataset.sizes.items():
                    dataset.coords[name] = coord
        for name in set(OWN_VARIABLES) - set(dataset.variables):
            holders = [group for group in above if name in groups[group]][:1]
            holders = holders or [
                group for group in groups.keys() - rivals if name in groups[group]
            ]
            if holders[1:]:
                name_ignored(
                    "variable", [f"{group}/{name}" for group in sorted(holders)], "; keep one"
                )
            elif holders:
                dataset[name] = groups[holders[0]][name].reset_coords(drop=True)  # by its labels
    except ValueError as error:
        raise InputError(f"its other groups do not fit the counts in {home}: {error}") from None
    dataset.set_close(groups["/"].close)
    return dataset


def _without(stored: xr.Dataset, ignored: set[str]) -> xr.Dataset:
    """Without the variables that are `ignored`, by our names for them or by the file's."""
    return stored.drop_vars(
        name
        for name, variable in stored.variables.items()
        if {plain(name), plain(own_name(name, variable))} & ignored
    )


def _with_options(
    stored: xr.Dataset, modulation: xr.DataArray | None, options: ReadOptions
) -> xr.Dataset:
    """`stored` with the modulation and the times that were given, in place of its own.

    If the number of exposures is known and the file has no `exposure_time` that still holds, it
    gets the one that follows from that number.
    """
    is_replaced = modulation is not None or options.step_time is not None
    own_exposures = _own_exposures(stored) if is_replaced else None
    if own_exposures or options.exposure_time is not None:
        stored = stored.drop_vars("exposure_time", errors="ignore")
    if modulation is not None:
        stored = _with_modulation(stored, modulation)
    if options.step_time is not None:
        stored = stored.assign(step_time=duration(checks.positive("step_time", options.step_time)))
    if "modulation" not in stored or not stored.sizes.get("step"):
        raise InputError(
            "the variable modulation is missing, or has no dimension step; "
            "give a table with --modulation"
        )
    if "step_time" not in stored:
        raise InputError(
            "step_time is missing; give --step-time, the seconds per row of the modulation"
        )

    step_time = seconds_of(stored, "step_time")
    exposures = None if options.exposures is None else checks.whole("exposures", options.exposures)
    if options.exposure_time is not None:
        per_exposure = multiple("exposure_time", options.exposure_time, "step_time", step_time)
        exposures = exposures or max(stored.sizes["step"] // per_exposure, 1)
        stored = _played(stored, Timing(step_time, per_exposure, exposures), options.repeat)
    exposures = exposures or own_exposures
    if exposures and "exposure_time" not in stored:
        stored["exposure_time"] = duration(stored.sizes["step"] * step_time / exposures)
    return stored


def _own_exposures(stored: xr.Dataset) -> int | None:
    """The number of exposures, if the file is a sound observation with no options; else None."""
    try:
        with about(None):
            return conformed(stored).sizes["exposure"]
    except InputError:
        return None


def _with_modulation(stored: xr.Dataset, modulation: xr.DataArray) -> xr.Dataset:
    """The file's own goes, with its labels, and so does whatever has another number of steps."""
    misfits = [dim for dim, size in modulation.sizes.items() if stored.sizes.get(dim) != size]
    stored = stored.drop_vars(["modulation", "step"], errors="ignore")
    stored = stored.drop_dims(misfits, errors="ignore")
    return in_order(stored[list(stored)]).assign(modulation=modulation)


def _played(stored: xr.Dataset, timing: Timing, repeat: bool) -> xr.Dataset:
    """With a row for every step of the `timing`. A cycle is played again if it is to `repeat`."""
    steps = stored.sizes["step"]
    if steps > timing.steps or (steps < timing.steps and not repeat):
        hint = "; if it is one cycle, give --repeat" if steps < timing.steps else ""
        raise InputError(
            f"the modulation has {steps} steps, and {timing.exposures} exposures of "
            f"{timing.per_exposure} steps need {timing.steps}{hint}"
        )
    stored = in_order(stored).drop_vars("step", errors="ignore")
    return stored.isel(step=np.arange(timing.steps) % steps)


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
