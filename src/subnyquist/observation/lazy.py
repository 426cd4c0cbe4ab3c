"""Arithmetic on arrays that may still be on disk, without reading them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from xarray.core import indexing

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Dims
from subnyquist.core.errors import reading

Formula = Callable[..., xr.Variable]
Key = tuple[int | slice, ...]


def derived(
    formula: Formula, main: xr.Variable, *others: xr.Variable, whole: Dims = ()
) -> xr.Variable:
    """`formula(main, *others)` as floats with the dimensions of `main`, and as lazy as it is.

    The formula works value by value, except along the dimensions `whole`.
    """
    if main.chunks or is_loaded(main):
        return xr.Variable(main.dims, formula(main, *others).transpose(*main.dims).data)
    read = partial(_part, formula, (main, *others), whole)
    return OnDemand(main.shape, np.result_type(main.dtype, np.float32), read).variable(main.dims)


def is_loaded(variable: xr.Variable) -> bool:
    """Whether its values are in memory: only then do two views of one value share an address."""
    corner = dict.fromkeys(variable.dims, slice(1))
    if variable.chunks or not corner:
        return not variable.chunks
    with reading():
        return np.shares_memory(variable[corner].values, variable[corner].values)


@dataclass(eq=False)
class OnDemand(xr.backends.BackendArray):
    """An array of which `read` gives only the parts that are asked for.

    It follows xarray's guide for backends, which is also where `indexing` is documented.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Key], Floats]

    def variable(self, dims: Sequence) -> xr.Variable:
        return xr.Variable(dims, indexing.LazilyIndexedArray(self))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        values = indexing.explicit_indexing_adapter(key, self.shape, support, self.read)
        return values.astype(self.dtype, copy=False)


def _part(formula: Formula, inputs: Sequence[xr.Variable], whole: Dims, key: Key) -> Floats:
    wanted = dict(zip(inputs[0].dims, key, strict=True))
    later = {dim: wanted.pop(dim) for dim in whole}
    parts = [variable.isel(wanted, missing_dims="ignore").compute() for variable in inputs]
    return formula(*parts).transpose(*parts[0].dims).isel(later).values
