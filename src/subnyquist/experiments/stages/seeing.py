"""The seeing of a set of trials, and its measured spectrum."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import fft

from subnyquist.core.descriptions import describe
from subnyquist.physics.seeing import Source, realise, spectrum_of
from subnyquist.physics.spectrum import lites, step_power

VARIABLES = {
    "seeing": ("image motion N(t), with zero mean and unit variance in each trial", "1"),
    "stretch": ("factor that gave the draw exactly unit variance", "1"),
    "model_power": ("power spectrum that the seeing was drawn from", "1/Hz"),
}


def generate(
    *,
    seed: int,
    timing: Mapping[str, float],
    source: Source | None,
    periodic: bool,
    trials: int,
    axes: int = 1,
) -> xr.Dataset:
    """`timing` needs `duration` and `step_time` only: the seeing knows nothing of the camera."""
    steps = round(timing["duration"] / timing["step_time"])
    step_time, source = timing["step_time"], source or lites
    drawn = realise(
        source, steps, step_time, seed=seed, trials=range(trials), axes=axes, periodic=periodic
    )
    frequency = fft.rfftfreq(steps, step_time)[1:]
    power = step_power(spectrum_of(source), steps, step_time)[1:]
    seeing = xr.Dataset(
        {
            "seeing": (("trial", "axis", "step"), drawn.series),
            "stretch": (("trial", "axis"), drawn.stretch),
            "model_power": ("frequency", power / (power.sum() * frequency[0])),
        },
        coords={
            "time": ("step", np.arange(steps) * step_time),
            "frequency": frequency,
        },
    )
    return describe(seeing, VARIABLES)


def step_time_of(seeing: xr.Dataset) -> float:
    return float(seeing["time"][1])
