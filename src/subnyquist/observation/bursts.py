"""A scan: an observation that holds a burst of frames for each wavelength, or other label.

Each burst was exposed on its own, and is solved on its own. So the modulation has the scan's
dimensions too, and that is what marks them. Bursts may differ in length: the shorter ones are
padded with NaN, and the variable `burst_length` counts their exposures, of one step each.
"""

import itertools
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.observation.belonging import fact_of
from subnyquist.observation.names import plain
from subnyquist.observation.units import as_number

Labels = tuple[float | str, ...]
"""A burst's labels: its value of each keyword or column that the data are split by."""
Part = TypeVar("Part", xr.Dataset, xr.DataArray)

LENGTH = "burst_length"
WITHIN_BURST = ("y", "x", "exposure", "beam", "step", "component")


def dimension_of(key: str) -> str:
    """The name of the dimension that a keyword or a column becomes."""
    name = "wavelength" if plain(key) == "WAVELNTH" else re.sub(r"\W+", "_", key.lower()).strip("_")
    if name in WITHIN_BURST:
        raise InputError(f"--split {key} would make a second dimension {name}")
    return name


def grouped(texts: pd.DataFrame) -> dict[Labels, list[int]]:
    """The rows of each burst. `texts` has a column for each key; a blank repeats the one above."""
    labels = texts.mask(texts == "").ffill().bfill().apply(_as_labels)
    groups: dict[Labels, list[int]] = {}
    for row, (_, *values) in enumerate(labels.itertuples()):
        groups.setdefault(tuple(values), []).append(row)
    return groups


def _as_labels(column: pd.Series) -> pd.Series:
    """Numbers, if they all are. Those that agree, as a wavelength's readings do, get the least."""
    if column.map(as_number).isna().any():
        return column
    numbers = pd.to_numeric(column.str.replace(",", "."))
    fact = fact_of(column.name)
    label = numbers.min()
    labels = {}
    for number in np.unique(numbers):
        if not fact.agrees(str(number), str(label)):
            label = number
        labels[number] = label
    return numbers.map(labels)


def scan_of(bursts: Mapping[Labels, xr.Dataset], keys: Sequence[str]) -> xr.Dataset:
    """One dataset, with the labels sorted. A burst that was not taken has the length 0."""
    labels = [sorted(set(values)) for values in zip(*bursts, strict=True)]
    coords = dict(zip(map(dimension_of, keys), labels, strict=True))
    longest = max(burst.sizes["exposure"] for burst in bursts.values())
    absent = next(iter(bursts.values())).isel(exposure=slice(0), step=slice(0))
    parts = []
    for place in itertools.product(*labels):
        burst = bursts.get(place, absent)
        burst = burst.assign({LENGTH: burst.sizes["exposure"]})
        parts.append(padded(burst, {"exposure": longest, "step": longest}))
    return joined(parts, {dim: len(values) for dim, values in coords.items()}).assign_coords(coords)


def sizes_of(dataset: xr.Dataset) -> dict[Hashable, int]:
    """The dimensions of the scan; none for an observation of one burst."""
    if not isinstance(dataset, xr.Dataset) or not {"counts", "modulation"} <= set(dataset):
        return {}
    shared = [dim for dim in dataset["counts"].dims if dim in dataset["modulation"].dims]
    return {dim: dataset.sizes[dim] for dim in shared if dim not in WITHIN_BURST}


def places(sizes: Mapping[Hashable, int]) -> Iterator[dict[Hashable, int]]:
    """Each burst's index along each dimension, with the last one running fastest."""
    for index in np.ndindex(*sizes.values()):
        yield dict(zip(sizes, index, strict=True))


def trimmed(burst: xr.Dataset) -> xr.Dataset:
    """One burst of a scan, without its padding. Any other observation stays as it is."""
    if LENGTH not in burst or burst[LENGTH].ndim:
        return burst
    kept = slice(int(burst[LENGTH]))
    return burst.drop_vars(LENGTH).isel(exposure=kept, step=kept)


def padded(part: xr.Dataset, sizes: Mapping[Hashable, int]) -> xr.Dataset:
    """With NaN after its last exposure and its last step, up to `sizes`."""
    for dim in {"exposure", "step"} & set(part.dims):
        if part.sizes[dim] < sizes[dim]:
            part = part.pad({dim: (0, sizes[dim] - part.sizes[dim])}, keep_attrs=True)
    return part


def joined(parts: Sequence[Part], sizes: Mapping[Hashable, int]) -> Part:
    """Something of each burst, in the order of `places`, along the scan's dimensions."""
    for dim, size in reversed(list(sizes.items())):
        parts = [
            xr.concat(parts[start : start + size], dim, data_vars="all", coords="all")
            for start in range(0, len(parts), size)
        ]
    return parts[0]
