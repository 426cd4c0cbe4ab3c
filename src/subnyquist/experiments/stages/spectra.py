"""Measures of the seeing's spectrum."""

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats

INACTIVE = 1e-13
"""The inverse FFT's rounding leaves inactive coefficients near 1e-16, not at zero."""


def amplitudes(series: Floats, seeing: xr.Dataset) -> np.ndarray:
    """Of `series` (..., step), at the frequencies of `seeing`. Their square is power per Hz."""
    scale = np.sqrt(2 * float(seeing["time"][1]) / series.shape[-1])
    found = scale * np.fft.rfft(series)[..., 1:]
    return np.where(np.abs(found) < INACTIVE, 0, found)
