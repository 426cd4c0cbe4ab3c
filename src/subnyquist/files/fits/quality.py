"""The extensions that say how good each count is: errors and masks, as pipelines name them."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.errors import InputError, warn
from subnyquist.files.fits.extensions import Extension, find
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


def read_error(images: Sequence[Extension], counts: xr.Variable) -> xr.Variable | None:
    """1σ, with the unit that the file states for it."""
    found = find(images, *ERRORS)
    if not found:
        return None
    stored = _beside(found, counts)
    is_ours = found.name == "COUNTS_ERROR"
    if stored is None:
        if is_ours:
            raise InputError(f"COUNTS_ERROR {found.shape} does not broadcast to {counts.shape}")
        return None  # and it is named as unread
    if not is_ours and stored.size <= SAMPLE and not np.any(stored.values > 0):
        warn(f"{found.name} is ignored, as it holds no errors above zero")
        return None
    if "UTYPE" in found.header and found.name == "UNCERT":
        checks.one_of("the UTYPE of UNCERT", found.header["UTYPE"], UTYPES)
    power = UTYPES.get(found.header.get("UTYPE"), ERRORS[found.name])
    if power == 1:
        return stored
    error = derived(partial(_root, power), stored)
    # A header copied from the counts has their unit, not its square.
    unit = stored.attrs.get("units")
    if unit and unit != counts.attrs.get("units") and units.parsed(unit):
        error.attrs["units"] = str(units.parsed(unit) ** (1 / power))
    return error


def _root(power: int, stored: xr.Variable) -> xr.Variable:
    return stored.where(stored > 0) ** (1 / power)


def with_masks(
    images: Sequence[Extension], counts: xr.Variable, ignored: Collection[str]
) -> xr.Variable:
    """`counts`, with NaN wherever a mask among the `images` is set."""
    for name in MASKS:
        found = find(images, name)
        mask = _beside(found, counts) if found else None
        if mask is not None and name not in ignored:
            counts = without_masked(counts, name, mask)
    return counts


def _beside(image: Extension, counts: xr.Variable) -> xr.Variable | None:
    """The image on the dimensions of `counts`: by its CTYPEs, as NumPy would, or as a map."""
    dims = list(map(str, counts.dims))
    one_frame = [dim for dim in dims if dim != "exposure"]
    pixels = [dim for dim in one_frame if dim != "beam"]
    for tried in (image.axis_names(), dims[-len(image.shape) :], pixels, one_frame):
        sizes = zip(tried, image.shape, strict=False)
        if len(tried) == len(image.shape) and all(
            dim in dims and size in (1, counts.sizes[dim]) for dim, size in sizes
        ):
            return image.image(tried).squeeze()
    return None
