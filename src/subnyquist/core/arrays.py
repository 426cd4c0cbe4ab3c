"""Array types and axis labels shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Bools = NDArray[np.bool_]
Ints = NDArray[Any]
"""Indices, counts or flags. NumPy's stubs lose track of integers too soon for a stricter type."""

COMPONENTS = ("I", "Q", "U", "V")


def outer(vectors: Floats) -> Floats:
    """v vᵀ (..., k, k) for each of the `vectors` (..., k)."""
    return vectors[..., None] * vectors[..., None, :]
