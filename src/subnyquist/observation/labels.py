"""Components, beams and steps go by their labels, not by where they are stored."""

import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.observation.units import text_of

NAMINGS = {
    "component": ("IQUV", ("S0", "S1", "S2", "S3"), "0123", "1234"),
    "beam": ("12", "01", ("1", "-1"), "+-", "OE"),
}
"""The ways to label each dimension, in our order. O and E are the ordinary and the other ray."""
_DECORATION = re.compile(r"^(STOKES|BEAM)[ _]?|^\+(?=1)|(XTRAO)?RDINARY$|\.0$")
"""Without this, `Beam 1`, `+1` and `1.0` are all 1, and `ordinary` is O."""
_NUMBERING = "{}_?(id|no|number|index|label)?"
"""The names of a variable whose numbers label a dimension. Any other holds something else."""


def labelled(rows: Floats) -> xr.DataArray:
    """A modulation from its `rows`, which are (step, component) or (step, beam, component)."""
    dims = ("step", "component") if rows.ndim == 2 else ("step", "beam", "component")
    components = list(COMPONENTS[: rows.shape[-1]])
    return xr.DataArray(rows, {"component": components}, dims, attrs={"units": "1"})


def bare_label(label: object) -> str:
    return _DECORATION.sub("", text_of(label).upper())


def order_of(dim: str, labels: Iterable[object]) -> tuple[int, ...] | None:
    """The positions of I, Q, U and V, or of beams 1 and 2; None if the labels are unknown."""
    found = list(map(bare_label, labels))
    for naming in NAMINGS[dim]:
        wanted = naming[: len(found)]
        if sorted(found) == sorted(wanted):
            return tuple(map(found.index, wanted))
    return None


def in_order(dataset: xr.Dataset) -> xr.Dataset:
    """`dataset` with its steps rising, beam 1 first, and its components as I, Q, U, V."""
    if "beam" in dataset.indexes and not dataset.indexes["beam"].is_unique:
        raise InputError("both beams have the same label: is one beam given twice?")
    dataset = _by_labels(dataset, "beam")
    steps = dataset.indexes.get("step")
    # Steps that repeat name the states, and say nothing of the order.
    if steps is not None and steps.is_unique and steps.dtype.kind in "fiumM":
        if steps.dtype.kind in "iu":
            require_every_step(steps.values)
        dataset = dataset if steps.is_monotonic_increasing else dataset.sortby("step")
    if "component" not in dataset.dims:
        return dataset
    size = dataset.sizes["component"]
    if size not in (3, 4):
        raise InputError(f"component needs the labels I, Q, U, V or I, Q, U; it has {size} entries")
    return _by_labels(dataset, "component").assign_coords(component=list(COMPONENTS[:size]))


def _by_labels(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """Order a dimension by its coordinate, or by another variable along it, as CF allows."""
    labels = {
        name: variable.values
        for name, variable in dataset.variables.items()
        if variable.dims == (dim,)
        if variable.dtype.kind in "OSUT" or re.fullmatch(_NUMBERING.format(dim), str(name))
    }
    orders = {name: order_of(dim, values) for name, values in labels.items()}
    only_counts = dim in labels and labels[dim][0] in ((0, 1) if dim == "component" else (0,))
    if only_counts and sum(map(bool, orders.values())) > 1:
        del orders[dim]
    known = set(filter(None, orders.values()))
    if len(known) > 1:
        raise InputError(f"the labels {list(orders)} order the {dim}s differently")
    if dim == "component" and labels and not known:
        found = labels.popitem()[1]
        raise InputError(f"component needs the labels I, Q, U, V or I, Q, U; it has {found}")
    order = list(next(iter(known), ()))
    if order == sorted(order):
        return dataset
    return dataset.isel({dim: slice(None, None, -1) if dim == "beam" else order})  # with no copy


def require_every_step(numbers: np.ndarray) -> None:
    """Refuse a gap in the numbers of a modulation's steps, since it would shift the later ones."""
    rising = np.sort(numbers)
    spacing = np.diff(rising)
    if spacing.size and spacing.max() > 1.5 * np.median(spacing):
        at = spacing.argmax()
        raise InputError(
            f"the modulation's step goes from {rising[at]:.12g} to {rising[at + 1]:.12g}. Put the "
            "lost rows back; or, if none is lost, number the steps evenly"
        )
