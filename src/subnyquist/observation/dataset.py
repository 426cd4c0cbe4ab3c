"""The observation dataset: building one, and checking one before any work is done on it."""

import math
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError, about
from subnyquist.observation import bursts, labels, plausibility, stamps, units, validity
from subnyquist.observation.belonging import TOLERANCE, plain
from subnyquist.observation.ignored import BEARS_ON_COUNTS, name_ignored, resembling
from subnyquist.physics.efficiency import beam_efficiency
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.timing import Timing

FRAME = ("exposure", "beam")
RESULT_DIMS = ("step", "component", "other_component", "iteration")
OWN_VARIABLES = ("counts", "counts_error", "modulation", "step_time", "exposure_time")
SINGLE_BEAM = (
    "A single beam cannot be demodulated: only the difference of two beams, taken at the same "
    "moment, tells polarization from seeing"
)
WARNED = "warned"
"""A key of a dataset's `encoding`: its warnings were given when it was read."""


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
        coords = self.counts.coords.items()
        kept = {name: coord.variable for name, coord in coords if not set(coord.dims) & set(FRAME)}
        for name, coord in kept.items():
            if "bounds" in coord.attrs:  # they are no coordinate of the counts, and stay behind
                kept[name] = coord.copy(deep=False)
                del kept[name].attrs["bounds"]
        return kept


def assemble(
    counts: xr.DataArray, rows: Floats, step_time: float, counts_error: xr.DataArray | None = None
) -> xr.Dataset:
    """An observation from its parts. `rows` is (step, component) or (step, beam, component)."""
    observation = xr.Dataset({"counts": counts, "modulation": labels.labelled(rows)})
    observation["step_time"] = ((), step_time, {"units": "s"})
    exposures = counts.sizes.get("exposure")
    if exposures and len(rows) % exposures == 0:
        observation["exposure_time"] = ((), step_time * (len(rows) // exposures), {"units": "s"})
    return observation if counts_error is None else observation.assign(counts_error=counts_error)


def check(dataset: xr.Dataset) -> Observation:
    """Check `dataset` and apply its conventions, without loading more than a few of its counts."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"an observation is an xarray.Dataset, not a {type(dataset).__name__}; "
            "read a file with subnyquist.read_observation, or stack a scan into one .nc file"
        )
    with about(None) if dataset.encoding.get(WARNED) else nullcontext():
        dataset, rows = conformed(dataset)
    counts = dataset["counts"]
    exposures = dataset.sizes["exposure"]
    step_time = seconds_of(dataset, "step_time")
    if len(rows) < exposures:
        raise InputError(
            f"the modulation has only {len(rows)} steps for {exposures} exposures. If it is one "
            "cycle, repeat it: for a file with --repeat, --exposure-time and --exposures, or with "
            f"observation.isel(step=numpy.arange({exposures}) % {len(rows)}) for a step a frame"
        )
    if "exposure_time" in dataset:
        _check_exposure_time(seconds_of(dataset, "exposure_time"), exposures, len(rows), step_time)
    if len(rows) % exposures:
        raise InputError(
            f"the modulation's {len(rows)} steps are no whole multiple of the {exposures} "
            "exposures in counts. Was a frame dropped? Put a blank or NaN frame in its place"
        )
    timing = Timing(step_time, len(rows) // exposures, exposures)
    if not counts.chunks and not _is_unpolarized_simulation(dataset):
        plausibility.check_two_beams(counts.variable)
    error = dataset.get("counts_error")
    if error is not None:
        plausibility.check_errors(error)
    return Observation(counts, error, rows, timing, validity.saturation_of(counts.variable))


def conformed(dataset: xr.Dataset) -> tuple[xr.Dataset, Floats]:
    """`dataset` with its labels, masks, units and time stamps applied, and both beams' rows.

    A second pass changes nothing.
    """
    dataset = bursts.trimmed(dataset)
    check_layout(dataset)
    if "exposure_time" in dataset and dataset["exposure_time"].size > 1:
        seconds = np.ravel(numeric(dataset, "exposure_time", "fium")).astype(float)
        if np.nanmax(seconds) > (1 + TOLERANCE) * np.nanmin(seconds):
            raise InputError(
                f"exposure_time varies from {np.nanmin(seconds):g} to {np.nanmax(seconds):g}. If "
                "the counts are means over their exposures, drop it or give --ignore exposure_time"
            )
        dataset = dataset.drop_vars("exposure_time")
    dataset = _with_plain_values(labels.in_order(dataset))
    rows = both_beams(_rows(dataset))
    step_time = seconds_of(dataset, "step_time")
    expected = None
    if "exposure_time" in dataset:
        expected = max(round(len(rows) * step_time / seconds_of(dataset, "exposure_time")), 1)
    return stamps.with_lost_frames(dataset, rows, step_time, expected), rows


def check_layout(dataset: xr.Dataset) -> None:
    """The types, dimensions and sizes of the counts and their errors."""
    counts = numeric(dataset, "counts")
    why = f". {SINGLE_BEAM}" if counts.sizes.get("beam", 1) == 1 else ""
    if not set(FRAME) <= set(counts.dims):
        raise InputError(f"counts needs the dimensions exposure and beam, not {counts.dims}{why}")
    if counts.sizes["beam"] != 2:
        raise InputError(f"counts needs 2 beams, and has {counts.sizes['beam']}{why}")
    if counts.size == 0:
        raise InputError(f"counts is empty: its sizes are {dict(counts.sizes)}")
    for dim in set(counts.dims) & set(RESULT_DIMS):
        raise InputError(f"counts cannot have a dimension named {dim}; rename it")
    exposures = counts.sizes["exposure"]
    scan = bursts.sizes_of(dataset)
    checks.within("the number of exposures", exposures, checks.MAX_EXPOSURES)
    pixels = counts.size / (2 * exposures * math.prod(scan.values()))
    checks.within("the number of pixels", pixels, checks.MAX_PIXELS)
    of_error = numeric(dataset, "counts_error").dims if "counts_error" in dataset else ()
    if not set(of_error) <= set(counts.dims):
        raise InputError(f"counts_error {of_error} does not broadcast to counts {counts.dims}")


def _with_plain_values(dataset: xr.Dataset) -> xr.Dataset:
    """Counts and errors in one linear unit, with NaN for each value that is not to be used."""
    counts = validity.with_valid_values("counts", dataset["counts"].variable)
    used = {*OWN_VARIABLES}
    for name in units.text_of(counts.attrs.get("ancillary_variables", "")).split():
        if name in used or name not in dataset or not set(dataset[name].dims) <= set(counts.dims):
            continue
        ancillary = dataset[name].variable
        good = validity.flagged(counts, ancillary)
        if str(ancillary.attrs.get("standard_name")).endswith("standard_error"):
            if "counts_error" not in dataset:
                dataset = dataset.assign(counts_error=ancillary)
            used.add(name)
        elif good is not None:
            counts = good
            used.add(name)
    masks = [name for name in dataset.coords if plain(name) in validity.MASKS]
    dataset = dataset.reset_coords({*masks} - {*dataset.dims})
    others = []
    for name in map(str, dataset.data_vars):
        variable = dataset.variables[name]
        if name in used or name.startswith("true_") or set(variable.dims) - set(counts.dims):
            continue
        if plain(name) in validity.MASKS and variable.dtype.kind in "biuf":
            counts = validity.without_masked(counts, name, variable)
        else:
            others.append(name)
    hint = "errors belong in counts_error, and bad values are marked in mask"
    name_ignored("variable", resembling(BEARS_ON_COUNTS, others), hint)
    error = dataset.variables.get("counts_error")
    if error is not None:
        error = validity.with_valid_values("counts_error", error)
    counts, error = units.in_one_linear_unit(counts, error)
    return dataset.assign({"counts": counts} | ({} if error is None else {"counts_error": error}))


def _is_unpolarized_simulation(dataset: xr.Dataset) -> bool:
    """Without noise, its beams are rightly the same."""
    truth = dataset.get("true_stokes")
    if truth is None or "component" not in truth.dims or truth.size > 10**6:
        return False
    return not truth.isel(component=slice(1, None)).values.any()


def _check_exposure_time(seconds: float, exposures: int, steps: int, step_time: float) -> None:
    if not math.isclose(exposures * seconds, steps * step_time, rel_tol=1e-5):
        raise InputError(
            f"counts has {exposures} frames, but the modulation's {steps} steps of {step_time:g} s "
            f"last for {steps * step_time / seconds:.6g} frames of exposure_time = {seconds:g} s. "
            "Was a frame dropped, or the series cut short? Cut the modulation alike, or put NaN "
            "in a lost frame's place; if frames were binned, set exposure_time anew"
        )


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
    checked = check(observation)
    rows = checked.rows
    values = xr.DataArray(
        [beam_efficiency(rows[:, beam], checked.timing.per_exposure) for beam in range(2)],
        dims=("beam", "component"),
        coords={"component": list(COMPONENTS[: rows.shape[-1]])},
        name="efficiency",
        attrs={"units": "1"},
    )
    if "beam" not in observation["modulation"].dims:
        return values.isel(beam=0)
    return values.assign_coords(beam=observation["beam"]) if "beam" in observation else values


def numeric(dataset: xr.Dataset, name: str, kinds: str = "fiu") -> xr.DataArray:
    """The variable `name`, which must be there, with a dtype of one of these `kinds`."""
    if name not in dataset:
        present = ", ".join(map(str, dataset.data_vars)) or "none"
        raise InputError(f"the variable {name} is missing (variables present: {present})")
    if dataset[name].dtype.kind not in kinds:
        raise InputError(f"{name} must hold real numbers, not {dataset[name].dtype}")
    return dataset[name]


def seconds_of(dataset: xr.Dataset, name: str) -> float:
    """The duration that the variable `name` holds."""
    variable = numeric(dataset, name, "fium").variable
    if variable.dtype.kind != "m":
        variable = validity.with_valid_values(name, variable.compute())
    return units.seconds(name, variable)


def rows_of(dataset: xr.Dataset) -> Floats:
    """The rows of the dataset's modulation, for one beam or both, in the order of its labels."""
    return _rows(labels.in_order(dataset))


def _rows(dataset: xr.Dataset) -> Floats:
    """The checked modulation, (step, component) or (step, beam, component), as plain fractions."""
    modulation = numeric(dataset, "modulation").variable
    if set(modulation.dims) - {"beam"} != {"step", "component"}:
        raise InputError(
            "modulation needs the dimensions (step, component) or (step, beam, component); "
            f"it has {modulation.dims}"
        )
    checks.within("the number of steps", modulation.sizes["step"], checks.MAX_STEPS)
    if modulation.sizes["step"] == 0:
        raise InputError("modulation has no steps")
    if modulation.sizes.get("beam", 2) != 2:
        raise InputError(f"modulation has {modulation.sizes['beam']} beams; it needs 2")
    modulation = validity.with_valid_values("modulation", modulation.compute())
    rows = modulation.transpose("step", ..., "component").values.astype(float)
    if units.unit_of("modulation", modulation) in units.PERCENT:
        rows /= 100
    return plausibility.check_rows(rows)
