"""The seeing of a set of trials."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import describe
from subnyquist.physics.seeing import Source, realise, spectrum_of
from subnyquist.physics.spectrum import lites, step_power

VARIABLES = {
    "seeing": ("image motion N(t), with zero mean, and unit variance in 1 s", "1"),
    "stretch": ("the draw's amplitude, over that of unit expected variance", "1"),
    "number": ("number of the trial, which with the seed fixes its seeing and its noise", "1"),
    "model_power": ("power spectrum that the seeing was drawn from", "1/Hz"),
}
INACTIVE = 1e-13
"""The inverse FFT's rounding leaves inactive coefficients near 1e-16, not at zero."""


def generate(
    *,
    seed: int,
    timing: Mapping[str, float],
    source: Source | None,
    periodic: bool,
    trials: int,
    first: int = 0,
) -> xr.Dataset:
    """The seeing of the trials that are numbered from `first`.

    `timing` needs `duration` and `step_time` only: the seeing knows nothing of the camera.
    """
    step_time = timing["step_time"]
    source = source or lites
    steps = round(timing["duration"] / step_time)
    numbers = range(first, first + trials)
    drawn = realise(source, steps, step_time, seed=seed, trials=numbers, periodic=periodic)
    frequency = np.fft.rfftfreq(steps, step_time)[1:]
    power = step_power(spectrum_of(source), steps, step_time)[1:]
    seeing = xr.Dataset(
        {
            "seeing": (("trial", "axis", "step"), drawn.series),
            "stretch": (("trial", "axis"), drawn.stretch),
            "model_power": ("frequency", power / (power.sum() * frequency[0])),
        },
        {"time": ("step", np.arange(steps) * step_time), "frequency": frequency},
    )
    return describe(seeing.assign(number=("trial", numbers)), VARIABLES)


def true_series(seeing: xr.Dataset) -> Floats:
    """N(t) of each trial (trial, step), scaled to unit variance as a recovered seeing is."""
    series = seeing["seeing"].values[:, 0]
    return series / series.std(axis=1, keepdims=True)


def amplitudes(series: Floats, seeing: xr.Dataset) -> np.ndarray:
    """The Fourier amplitudes of `series` (..., step), at the frequencies of `seeing`.

    Their squared modulus is the power per Hz.
    """
    scale = np.sqrt(2 * float(seeing["time"][1]) / series.shape[-1])
    found = scale * np.fft.rfft(series)[..., 1:]
    return np.where(np.abs(found) < INACTIVE, 0, found)
