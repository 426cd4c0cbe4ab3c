"""The extensions that say how good each count is: errors and masks, as pipelines name them."""

from collections.abc import Collection
from functools import partial

import numpy as np
import xarray as xr

from subnyquist.core.errors import InputError, warn
from subnyquist.files.fits.extensions import FitsFile
from subnyquist.observation import units
from subnyquist.observation.lazy import derived
from subnyquist.observation.validity import MASKS, without_masked

ERRORS = {"COUNTS_ERROR": 1, "UNCERT": 1, "ERR": 1, "ERROR": 1, "SIGMA": 1}
ERRORS |= {"VAR": 2, "VARIANCE": 2, "IVAR": -2}
"""The power of σ that each extension holds."""
UTYPES = {"StdDevUncertainty": 1, "VarianceUncertainty": 2, "InverseVariance": -2}
"""As astropy's CCDData states that power."""
SAMPLE = 1_000_000
"""An extension of up to this many values is looked at before it is believed."""


def read_error(file: FitsFile, counts: xr.Variable) -> xr.Variable | None:
    """1σ, with the unit that the file states for it."""
    number = file.find(ERRORS, file.images)
    if number is None:
        return None
    name = file.name(number)
    header = file.headers[number]
    stored = _beside(file, number, counts)
    if stored is None:
        if name != "COUNTS_ERROR":
            return None
        raise InputError(f"{name} {file.shape(number)} does not broadcast to {counts.shape}")
    if name != "COUNTS_ERROR" and stored.size <= SAMPLE and not np.any(stored.values > 0):
        warn(f"{name} is ignored, as it holds no errors above zero")
        return None
    if "UTYPE" in header and header["UTYPE"] not in UTYPES and name == "UNCERT":
        raise InputError(f"{name} is of the type {header['UTYPE']}; it must be {', '.join(UTYPES)}")
    power = UTYPES.get(header.get("UTYPE"), ERRORS[name])
    if power == 1:
        return stored
    error = derived(partial(_root, power), stored)
    # A header copied from the counts has their unit, not its square.
    unit = units.unit_of(name, stored)
    known = units.parsed(unit)
    if known and unit not in ("", counts.attrs.get("units")):
        error.attrs["units"] = (known ** (1 / power)).to_string()
    return error


def _root(power: int, stored: xr.Variable) -> xr.Variable:
    return stored.where(stored > 0) ** (1 / power)


def with_masks(
    file: FitsFile, counts: xr.Variable, among: list[int], ignored: Collection[str]
) -> xr.Variable:
    """`counts`, with NaN wherever a mask `among` the file's images is set."""
    for name in MASKS:
        number = file.find([name], among)
        mask = None if number is None else _beside(file, number, counts)
        if mask is not None and name not in ignored:
            counts = without_masked(counts, name, mask)
    return counts


def _beside(file: FitsFile, number: int, counts: xr.Variable) -> xr.Variable | None:
    """The image on the dimensions of `counts`: by its CTYPEs, as NumPy would, or as a map."""
    shape = file.shape(number)
    dims = [str(dim) for dim in counts.dims]
    pixels = [dim for dim in dims if dim not in ("exposure", "beam")]
    one_frame = [dim for dim in dims if dim != "exposure"]
    for tried in (file.axis_names(number), dims[-len(shape) :], pixels, one_frame):
        if len(tried) != len(shape) or not set(tried) <= set(dims):
            continue
        if all(size in (1, counts.sizes[dim]) for dim, size in zip(tried, shape, strict=True)):
            return file.image(number, tried).squeeze()
    return None
