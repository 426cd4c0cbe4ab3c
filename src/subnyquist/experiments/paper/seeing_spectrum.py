"""The spectrum of the simulated seeing, and its slope (claim 1)."""

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import describe
from subnyquist.experiments.stages.resampling import with_errors
from subnyquist.experiments.stages.seeing import amplitudes

SLOPE_BAND = (20, 330)
"""Hz: where the spectrum of Lites is close to a power law."""
VARIABLES = {
    "power": ("mean periodogram of the realisations", "1/Hz"),
    "realisation": ("the seeing of the first two trials", "1"),
    "slope": ("exponent of a power law over 20-330 Hz", "1"),
}


def summarise(seeing: xr.Dataset, *, seed: int) -> xr.Dataset:
    """The mean periodogram of the realisations, its slope, and the first two of them."""
    series = seeing["seeing"].values[:, 0]
    frequency = seeing["frequency"].values
    raw = series / seeing["stretch"].values  # as drawn, so that the mean is the model's
    power = np.abs(amplitudes(raw, seeing)) ** 2
    statistics = {"slope": lambda some: slope(frequency, power[some].mean(axis=0))}
    summary = seeing[["model_power", "time"]].assign(
        with_errors(statistics, (), np.arange(len(power)), seed)
    )
    summary["power"] = "frequency", power.mean(axis=0)
    summary["realisation"] = ("trial", "step"), series[:2]
    return describe(summary, VARIABLES).assign_attrs(trials=len(series))


def slope(frequency: Floats, power: Floats) -> float:
    """The exponent of a power law over `SLOPE_BAND`, or over everything if that holds too few."""
    inside = (frequency >= SLOPE_BAND[0]) & (frequency <= SLOPE_BAND[1])
    inside |= inside.sum() < 3
    x = np.log(frequency[inside])
    each_octave_alike = np.exp(-x / 2)
    return float(np.polyfit(x, np.log(power[inside]), 1, w=each_octave_alike)[0])
