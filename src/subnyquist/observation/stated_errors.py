"""The refusal of errors of which none can be right. One bad error only spoils its frame."""

import numpy as np
import xarray as xr

from subnyquist.core.blocks import blocks
from subnyquist.core.errors import InputError, reading

BLOCK_VALUES = 100_000


def require_some_positive(error: xr.DataArray) -> None:
    """Reads `error` only as far as its first value above zero. A dask array is left lazy."""
    if error.chunks:
        return
    highest = np.nan
    for block in blocks(error.sizes, BLOCK_VALUES):
        with reading():
            values = error.variable.isel(block).values
        highest = np.fmax.reduce(values.astype(float), axis=None, initial=highest)
        if highest > 0:
            return
    if not np.isnan(highest):
        raise InputError(f"counts_error must be above zero; its highest value is {highest:g}")
