"""Arithmetic on arrays that may still be on disk, without reading them."""

from collections.abc import Callable, Collection, Hashable

import numpy as np
import xarray as xr
from xarray.core import indexing

Formula = Callable[..., xr.Variable]


def derived(
    formula: Formula, main: xr.Variable, *others: xr.Variable, whole: Collection[Hashable] = ()
) -> xr.Variable:
    """`formula(main, *others)` as floats with the dimensions of `main`, and as lazy as it is.

    The formula works value by value, except along the dimensions `whole`.
    """
    if main.chunks or main._in_memory:
        return xr.Variable(main.dims, formula(main, *others).transpose(*main.dims).data)
    array = _Derived(formula, (main, *others), whole)
    return xr.Variable(main.dims, indexing.LazilyIndexedArray(array))


def float_type(dtype: np.dtype) -> np.dtype:
    """The smallest float that holds values of `dtype` exactly."""
    return np.result_type(dtype, np.float32)


class _Derived(xr.backends.BackendArray):
    def __init__(
        self, formula: Formula, inputs: tuple[xr.Variable, ...], whole: Collection[Hashable]
    ) -> None:
        self.formula, self.inputs, self.whole = formula, inputs, whole
        self.shape, self.dtype = inputs[0].shape, float_type(inputs[0].dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        dims = self.inputs[0].dims
        wanted = dict(zip(dims, key, strict=True))
        later = {dim: wanted.pop(dim) for dim in dims if dim in self.whole}
        parts = [own.isel(wanted, missing_dims="ignore").compute() for own in self.inputs]
        values = self.formula(*parts).transpose(*parts[0].dims).isel(later).values
        return values.astype(self.dtype, copy=False)
