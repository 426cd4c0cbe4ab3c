"""The work between two FFTs of the sparse method, fused and in place."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from subnyquist.core.arrays import Floats


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "nsz", "arcp", "reassoc"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to keep the machine code: compile in every process
        return numba.njit(**options)(function)


@compiled
def descend(
    seeing: Floats, previous: Floats, momentum: float, weights: Floats, target: Floats, step: Floats
) -> None:
    """Extrapolate N to y, and overwrite `previous` with y − Wᵀ(W y − target)/L.

    `weights` is W, and `step` (pixel, exposure) is 1/L, or 0 for an exposure that is left out.
    """
    pixels, _, exposures, per_exposure = weights.shape
    steps = np.uint64(per_exposure)  # unsigned indices need no test for a negative value
    flat = weights.reshape(pixels, 2, -1)
    for p in range(pixels):
        now = seeing[p]
        y = previous[p]
        upper = flat[p, 0]
        lower = flat[p, 1]
        for t in range(len(now)):
            y[t] = now[t] + momentum * (now[t] - y[t])
        for j in range(exposures):
            start = np.uint64(j) * steps
            first = -target[p, 0, j]
            second = -target[p, 1, j]
            for m in range(steps):
                first += upper[start + m] * y[start + m]
                second += lower[start + m] * y[start + m]
            first *= step[p, j]
            second *= step[p, j]
            for m in range(steps):
                y[start + m] -= upper[start + m] * first + lower[start + m] * second


@compiled
def soft_threshold(spectrum: Floats, threshold: float) -> None:
    """Shrink each coefficient's modulus by the threshold, and set the mean to zero.

    A row of `spectrum` holds the (real, imaginary) pairs of one pixel, those of the mean first.
    """
    for p in range(len(spectrum)):
        pairs = spectrum[p]
        pairs[0] = 0
        for k in range(len(pairs) // 2):
            real = pairs[2 * k]
            imaginary = pairs[2 * k + 1]
            factor = max(1 - threshold / np.sqrt(real * real + imaginary * imaginary + 1e-300), 0)
            pairs[2 * k] = real * factor
            pairs[2 * k + 1] = imaginary * factor
