"""The observation dataset: building one, and the one check that every input passes."""

import math
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, about, reading
from subnyquist.observation import bursts, labels, plausibility, stamps, units, validity
from subnyquist.observation.belonging import TOLERANCE
from subnyquist.observation.names import BEARS_ON_COUNTS, name_ignored, plain, resembling
from subnyquist.physics.efficiency import beam_efficiency
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.timing import Timing

FRAME = ("exposure", "beam")
RESULT_DIMS = {"step", "component", "other_component", "iteration"}
OWN_VARIABLES = ("counts", "counts_error", "modulation", "step_time", "exposure_time")
SINGLE_BEAM = (
    "A single beam cannot be demodulated: only the difference of two beams, taken at the same "
    "moment, tells polarization from seeing"
)
WARNED = "warned"
"""A key of a dataset's `encoding`: its warnings were given when it was first conformed."""


@dataclass(frozen=True)
class Observation:
    """What a demodulator may see. The two large arrays stay as lazy as they came."""

    counts: xr.DataArray
    counts_error: xr.DataArray | None
    rows: Floats
    """Shape (step, beam, component), in the order I, Q, U, V."""
    timing: Timing
    saturation: float | None = None
    """A count at or above this level, in the counts' unit, is clipped."""

    @property
    def pixel_sizes(self) -> dict[Hashable, int]:
        return {dim: size for dim, size in self.counts.sizes.items() if dim not in FRAME}

    @property
    def pixel_coords(self) -> dict[Hashable, xr.Variable]:
        kept = {}
        for name, coord in self.counts.coords.variables.items():
            if not set(coord.dims) & set(FRAME):
                kept[name] = coord.copy(deep=False)
                kept[name].attrs.pop("bounds", None)  # they are no coordinate, and stay behind
        return kept


def duration(seconds: float) -> xr.Variable:
    return xr.Variable((), seconds, {"units": "s"})


def assemble(
    counts: xr.DataArray, rows: Floats, step_time: float, counts_error: xr.DataArray | None = None
) -> xr.Dataset:
    """An observation from its parts. `rows` is (step, component) or (step, beam, component)."""
    observation = xr.Dataset({"counts": counts, "modulation": labels.labelled(rows)})
    observation["step_time"] = duration(step_time)
    observation["exposure_time"] = duration(step_time * (len(rows) // counts.sizes["exposure"]))
    return observation if counts_error is None else observation.assign(counts_error=counts_error)


def check(dataset: xr.Dataset) -> Observation:
    """Check `dataset` and apply its conventions, without loading more than a few of its counts."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"an observation is an xarray.Dataset, not a {type(dataset).__name__}; "
            "read a file with subnyquist.read_observation, or stack a scan into one .nc file"
        )
    with about(None) if dataset.encoding.get(WARNED) else nullcontext(), reading():
        dataset = conformed(dataset)
    counts = dataset["counts"]
    rows = both_beams(dataset["modulation"].values)
    saturation = validity.saturation_of(counts.variable)
    return Observation(counts, dataset.get("counts_error"), rows, timing_of(dataset), saturation)


def conformed(dataset: xr.Dataset) -> xr.Dataset:
    """The strict form of an observation, or else an `InputError`. A second pass changes nothing.

    Labels give the order, masks and units are applied, lost frames are put back as NaN, and both
    durations are in seconds.
    """
    dataset = bursts.trimmed(dataset)
    check_layout(dataset)
    dataset = _with_plain_values(labels.in_order(dataset))
    dataset["modulation"] = modulation_of(dataset)
    schedule = schedule_of(dataset)
    dataset = dataset.drop_vars("exposure_time", errors="ignore")  # each frame's own is no stamp
    dataset = stamps.with_lost_frames(dataset, schedule)
    _require_fit(dataset.sizes["exposure"], schedule)
    dataset["step_time"] = duration(schedule.step_time)
    dataset["exposure_time"] = duration(timing_of(dataset).exposure_time)

    if not dataset["counts"].chunks and not _is_unpolarized_simulation(dataset):
        plausibility.check_two_beams(dataset["counts"].variable)
    if "counts_error" in dataset and not dataset["counts_error"].chunks:
        plausibility.check_errors(dataset["counts_error"].variable)
    dataset.encoding = dataset.encoding | {WARNED: True}
    return dataset


def timing_of(dataset: xr.Dataset) -> Timing:
    """Of a conformed observation."""
    exposures = dataset.sizes["exposure"]
    return Timing(float(dataset["step_time"]), dataset.sizes["step"] // exposures, exposures)


def check_layout(dataset: xr.Dataset) -> None:
    """The types, dimensions and sizes of the counts and their errors."""
    counts = numeric(dataset, "counts")
    if "exposure" not in counts.dims or counts.sizes.get("beam") != 2 or counts.size == 0:
        why = f". {SINGLE_BEAM}" if counts.sizes.get("beam", 1) == 1 else ""
        raise InputError(
            f"counts has the sizes {dict(counts.sizes)}. It needs 2 along beam, a dimension "
            f"exposure, and some values{why}"
        )
    for dim in RESULT_DIMS.intersection(counts.dims):
        raise InputError(f"counts cannot have a dimension named {dim}; rename it")
    exposures = counts.sizes["exposure"]
    pixels = counts.size / (2 * exposures * math.prod(bursts.sizes_of(dataset).values()))
    checks.within("the number of exposures", exposures, checks.MAX_EXPOSURES)
    checks.within("the number of pixels", pixels, checks.MAX_PIXELS)
    if "counts_error" in dataset:
        for other in set(numeric(dataset, "counts_error").dims) - set(counts.dims):
            raise InputError(f"counts_error does not broadcast to counts, which have no {other}")


def _with_plain_values(dataset: xr.Dataset) -> xr.Dataset:
    """Counts and errors in one linear unit, with NaN for each value that is not to be used."""
    counts = validity.with_valid_values("counts", dataset["counts"].variable)
    error = dataset.variables.get("counts_error")
    ancillary = units.text_of(counts.attrs.get("ancillary_variables")).split()
    unread = []
    for key, variable in dataset.variables.items():
        name = str(key)
        if name in (*OWN_VARIABLES, *dataset.dims) or set(variable.dims) - set(counts.dims):
            continue
        flagged = validity.mask_of_flag(variable) if name in ancillary else None
        if name in ancillary and "standard_error" in str(variable.attrs.get("standard_name")):
            error = variable if error is None else error
        elif flagged is not None:
            counts = validity.masked(counts, flagged)
        elif plain(name) in validity.MASKS and variable.dtype.kind in "biuf":
            counts = validity.without_masked(counts, name, variable)
            dataset = dataset.reset_coords({name} & set(dataset.coords))
        elif name in dataset.data_vars and not name.startswith("true_"):
            unread.append(name)
    hint = "; errors belong in counts_error, and bad values are marked in mask"
    name_ignored("variable", resembling(BEARS_ON_COUNTS, unread), hint)
    if error is not None:
        error = validity.with_valid_values("counts_error", error)
    counts, error = units.in_one_linear_unit(counts, error)
    dataset = dataset.assign(counts=counts)
    return dataset if error is None else dataset.assign(counts_error=error)


def modulation_of(dataset: xr.Dataset) -> xr.Variable:
    """The checked modulation, (step, component) or (step, beam, component), as plain fractions."""
    modulation = numeric(dataset, "modulation").variable
    has_dims = set(modulation.dims) - {"beam"} == {"step", "component"}
    if not has_dims or modulation.sizes.get("beam", 2) != 2 or not modulation.size:
        raise InputError(
            "modulation needs the dimensions step and component, and perhaps 2 beams; "
            f"it has the sizes {dict(modulation.sizes)}"
        )
    checks.within("the number of steps", modulation.sizes["step"], checks.MAX_STEPS)
    modulation = validity.with_valid_values("modulation", modulation.compute())
    scale = 100 if units.unit_of("modulation", modulation) in units.PERCENT else 1
    modulation = modulation.transpose("step", ..., "component")
    rows = plausibility.check_rows(modulation.values.astype(float) / scale)
    return xr.Variable(modulation.dims, rows, modulation.attrs | {"units": "1"})


def schedule_of(dataset: xr.Dataset) -> stamps.Schedule:
    rows = dataset["modulation"].values
    step_time = seconds_of(dataset, "step_time")
    if "exposure_time" not in dataset:
        return stamps.Schedule(rows, step_time, None)
    stated = numeric(dataset, "exposure_time", "fium")
    if stated.size > 1:  # each frame's own, which says nothing of the time between them
        each = pd.Series(stated.values.ravel().astype(float))
        least = each.min()
        most = each.max()
        if most > (1 + TOLERANCE) * least:
            raise InputError(
                f"exposure_time varies from {least:g} to {most:g}. If the counts are means over "
                "their exposures, drop it or give --ignore exposure_time"
            )
        return stamps.Schedule(rows, step_time, None)
    exposures = len(rows) * step_time / seconds_of(dataset, "exposure_time")
    is_whole = math.isclose(exposures, round(exposures), rel_tol=1e-5)
    return stamps.Schedule(rows, step_time, round(exposures) if is_whole else exposures)


def _require_fit(frames: int, schedule: stamps.Schedule) -> None:
    """Refuse a number of frames that does not fill the modulation."""
    steps = len(schedule.rows)
    if steps < frames:
        raise InputError(
            f"the modulation has only {steps} steps for {frames} exposures. If it is one "
            "cycle, repeat it: for a file with --repeat, --exposure-time and --exposures, or with "
            f"observation.isel(step=numpy.arange({frames}) % {steps}) for a step a frame"
        )
    if schedule.exposures not in (None, frames):
        raise InputError(
            f"counts has {frames} frames, and {schedule.exposures:.6g} exposures are expected, "
            f"since the modulation's {steps} steps of {schedule.step_time:g} s last for "
            f"{schedule.exposures:.6g} frames of exposure_time. Was a frame dropped, or the series "
            "cut short? Then put NaN in its place, or cut the modulation alike. If not, mend "
            "step_time, exposure_time or --exposures"
        )
    if steps % frames:
        raise InputError(
            f"the modulation's {steps} steps are no whole multiple of the {frames} "
            "exposures in counts. Was a frame dropped? Put a blank or NaN frame in its place"
        )


def _is_unpolarized_simulation(dataset: xr.Dataset) -> bool:
    """Without noise, its beams are rightly the same."""
    truth = dataset.get("true_stokes")
    if truth is None or "component" not in truth.dims or truth.size > 10**6:
        return False
    return not truth.isel(component=slice(1, None)).values.any()


def efficiency(observation: xr.Dataset) -> xr.DataArray:
    """The polarimetric efficiency of each component after averaging over exposures.

    This is ε of del Toro Iniesta & Collados (2000): at best ε_I = 1 and ε_Q² + ε_U² + ε_V² = 1.
    A parameter that cannot be separated has 0. Measured matrices give a value for each beam,
    and a scan one for each burst, or NaN if it is missing.
    """
    scan = bursts.sizes_of(observation)
    if scan:
        every = [bursts.trimmed(observation.isel(place)) for place in bursts.places(scan)]
        blank = np.nan * efficiency(max(every, key=lambda burst: burst.sizes["exposure"]))
        parts = [efficiency(burst) if burst.sizes["exposure"] else blank for burst in every]
        return bursts.joined(parts, scan).assign_coords(observation["step_time"].coords)
    seen = check(observation)
    by_beam = [beam_efficiency(seen.rows[:, beam], seen.timing.per_exposure) for beam in range(2)]
    values = labels.labelled(np.array(by_beam)).rename("efficiency").rename(step="beam")
    if "beam" not in observation["modulation"].dims:
        return values.isel(beam=0)
    return values.assign_coords(beam=seen.counts["beam"]) if "beam" in observation else values


def numeric(dataset: xr.Dataset, name: str, kinds: str = "fiu") -> xr.DataArray:
    """The variable `name`, which must be there, with a dtype of one of these `kinds`."""
    if name not in dataset:
        present = ", ".join(map(str, dataset.data_vars)) or "none"
        raise InputError(f"the variable {name} is missing (variables present: {present})")
    if dataset[name].dtype.kind not in kinds:
        raise InputError(f"{name} must hold real numbers, not {dataset[name].dtype}")
    return dataset[name]


def seconds_of(dataset: xr.Dataset, name: str) -> float:
    """The one positive duration that the variable `name` holds, in seconds."""
    variable = numeric(dataset, name, "fium").variable.compute()
    if variable.size != 1:
        raise InputError(f"{name} must be one number, not {variable.size}")
    if variable.dtype.kind == "m":
        return checks.positive(name, (variable.values / np.timedelta64(1, "s")).item())
    of_quantity = str(getattr(variable.data, "unit", ""))  # as astropy's have
    unit = (of_quantity or units.unit_of(name, variable)).lower() or "s"
    checks.one_of(f"the unit of {name}", unit, units.SECONDS)
    value = validity.with_valid_values(name, variable).values.item()
    seconds = checks.positive(name, value) * units.SECONDS[unit]
    # Single precision holds 1e-3 as 0.00100000005, which would no longer count as a millisecond.
    return float(f"{seconds:.7g}") if variable.dtype == np.float32 else seconds
