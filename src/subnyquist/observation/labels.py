"""Components, beams and steps go by their labels, not by where they are stored."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.observation.units import text_of

BEAM_PAIRS = (("1", "2"), ("0", "1"), ("1", "-1"), ("+", "-"), ("o", "e"))
"""The labels of beam 1 and beam 2. The last are the ordinary and the extraordinary ray."""
_NAMINGS = ("IQUV", ("S0", "S1", "S2", "S3"), "0123", "1234")


def labelled(rows: Floats) -> xr.DataArray:
    """A modulation from its `rows`, which are (step, component) or (step, beam, component)."""
    dims = ("step", "component") if rows.ndim == 2 else ("step", "beam", "component")
    components = list(COMPONENTS[: rows.shape[-1]])
    return xr.DataArray(rows, {"component": components}, dims, attrs={"units": "1"})


def in_order(dataset: xr.Dataset) -> xr.Dataset:
    """`dataset` with its steps rising, beam 1 first, and its components as I, Q, U, V."""
    return _beams(modulation_in_order(dataset))


def modulation_in_order(dataset: xr.Dataset) -> xr.Dataset:
    has_components = "modulation" in dataset and "component" in dataset["modulation"].dims
    return _steps(components_in_order(dataset) if has_components else dataset)


def _label_sets(dataset: xr.Dataset, dim: str) -> Iterator[tuple[str, list[str]]]:
    """CF's auxiliary labels along `dim`, and then its own coordinate."""
    for name, variable in sorted(dataset.variables.items(), key=lambda item: item[0] == dim):
        is_label = variable.dtype.kind in "OSUT" or name == dim
        is_label |= bool(re.fullmatch(rf"{dim}_?(id|no|number|index|label)", str(name)))
        if variable.dims == (dim,) and is_label:
            yield str(name), [text_of(label).removesuffix(".0") for label in variable.values]


def components_in_order(dataset: xr.Dataset) -> xr.Dataset:
    """With its components as I, Q, U and perhaps V, and labelled so."""
    size = dataset.sizes["component"]
    wanted = list(COMPONENTS[:size])
    sets = dict(_label_sets(dataset, "component"))
    orders = {}
    for name, labels in sets.items():
        labels = [re.sub(r"^STOKES[ _]?", "", label.upper()) for label in labels]
        for naming in _NAMINGS:
            if sorted(labels) == sorted(naming[:size]):
                orders[name] = [labels.index(label) for label in naming[:size]]
    if len(orders) > 1 and sets.get("component", [""])[0].isdecimal():
        orders.pop("component", None)
    if size not in (3, 4) or (sets and not orders):
        found = next(reversed(sets.values()), f"{size} entries")
        raise InputError(f"component needs the labels I, Q, U, V or I, Q, U; it has {found}")
    if len({tuple(order) for order in orders.values()}) > 1:
        raise InputError(f"the labels {' and '.join(orders)} order the components differently")
    order = next(iter(orders.values()), None)
    if order and order != sorted(order):
        dataset = dataset.isel(component=order)
    return dataset if sets.get("component") == wanted else dataset.assign_coords(component=wanted)


def beam_label(label: str) -> str:
    """`Beam 1` and `+1` give 1, and `ordinary` gives o."""
    return re.sub(r"^beam[ _]?|^\+(?=1)|(xtrao)?rdinary$", "", label.lower())


def _beams(dataset: xr.Dataset) -> xr.Dataset:
    if dataset.sizes.get("beam") != 2:
        return dataset
    has_own_rows = "modulation" in dataset and "beam" in dataset["modulation"].dims
    for name, labels in _label_sets(dataset, "beam"):
        first, second = map(beam_label, labels)
        if first == second and name == "beam":
            raise InputError(f"both beams are labelled {labels[0]}: is one beam given twice?")
        if has_own_rows or (first, second) in BEAM_PAIRS:
            break
        if (second, first) in BEAM_PAIRS:
            return dataset.isel(beam=slice(None, None, -1))
    return dataset


def _steps(dataset: xr.Dataset) -> xr.Dataset:
    step = dataset.variables.get("step")
    if step is None or step.dims != ("step",) or step.dtype.kind not in "fiumM":
        return dataset
    if len(np.unique(step.values)) < step.size:  # they name states, and say nothing of the order
        return dataset
    if step.dtype.kind in "iu":
        require_every_step(step.values)
    return dataset if dataset.indexes["step"].is_monotonic_increasing else dataset.sortby("step")


def require_every_step(numbers: np.ndarray) -> None:
    """Refuse a gap in the numbers of a modulation's steps, since it would shift the later ones."""
    rising = np.sort(numbers)
    spacing = np.diff(rising)
    for at in np.flatnonzero(spacing > 1.5 * np.median(spacing)) if len(spacing) else ():
        raise InputError(
            f"the modulation's step goes from {rising[at]} to {rising[at + 1]}. Put the lost rows "
            "back; or, if none is lost, number the steps evenly"
        )
