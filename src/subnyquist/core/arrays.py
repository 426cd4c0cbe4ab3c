"""Array types and axis labels shared by every layer."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Bools = NDArray[np.bool_]

COMPONENTS = ("I", "Q", "U", "V")


def outer(vectors: Floats) -> Floats:
    """v vᵀ (..., k, k) for each of the `vectors` (..., k)."""
    return vectors[..., None] * vectors[..., None, :]
