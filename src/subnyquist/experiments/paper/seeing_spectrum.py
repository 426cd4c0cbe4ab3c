"""The spectrum of the simulated seeing, and its slope (claim 1)."""

import numpy as np
import xarray as xr

from subnyquist.config.fields import Section
from subnyquist.core.descriptions import describe
from subnyquist.experiments.common.experiment import Declaration, Part
from subnyquist.experiments.common.resampling import bootstrap
from subnyquist.experiments.stages.seeing import step_time_of
from subnyquist.experiments.stages.spectra import slope, transform

REPLICATES = 200
SLOPE_BAND = (20, 330)
"""Hz: where the spectrum of Lites is close to a power law."""
VARIABLES = {
    "power": ("mean periodogram of the realisations", "1/Hz"),
    "realisation": ("the seeing of the first two trials", "1"),
    "slope": ("exponent of a power law over 20-330 Hz", "1"),
}


class SeeingSpectrum(Declaration[Section]):
    name = "seeing_spectrum"
    part = Part.PAPER
    numbers = ("slope",)
    figures = ("seeing_spectrum",)


EXPERIMENT = SeeingSpectrum


def summarise(seeing: xr.Dataset, *, seed: int) -> xr.Dataset:
    """The mean periodogram of the realisations, its slope, and the first two of them."""
    series, frequency = seeing["seeing"].values[:, 0], seeing["frequency"].values
    raw = series / seeing["stretch"].values  # as drawn, so that the mean is the model's
    power = np.abs(transform(raw, step_time_of(seeing))) ** 2
    slopes = bootstrap(
        lambda trials: np.array(slope(frequency, power[trials].mean(axis=0), SLOPE_BAND)),
        np.arange(len(power)),
        REPLICATES,
        seed,
    )
    summary = seeing[["model_power", "time"]].assign(
        power=("frequency", power.mean(axis=0)),
        realisation=(("trial", "step"), series[:2]),
        slope=slope(frequency, power.mean(axis=0), SLOPE_BAND),
        slope_error=slopes.std(),
    )
    return describe(summary, VARIABLES).assign_attrs(trials=len(series))
