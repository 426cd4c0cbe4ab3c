"""The paper's λ sweep: one noise-free observation, recovered at each λ.

Its jobs are written out in workflow/rules/lambda_sweep.smk.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.config.fields import Count, Points, Section
from subnyquist.core.descriptions import describe
from subnyquist.experiments.common.experiment import Declaration, Part
from subnyquist.experiments.stages.seeing import step_time_of
from subnyquist.experiments.stages.spectra import transform

VARIABLES = {
    "true_seeing": ("true seeing, with zero mean and unit variance", "1"),
    "true_power": ("periodogram of the true seeing", "1/Hz"),
    "power": ("periodogram of the recovered seeing", "1/Hz"),
    "correlation": ("correlation of the recovered with the true seeing", "1"),
    "active": ("fraction of Fourier coefficients that are active at the end", "1"),
}


class Settings(Section):
    lambdas: Points
    iterations: Count


class LambdaSweep(Declaration[Settings]):
    name = section = "lambda_sweep"
    Settings = Settings
    part = Part.PAPER
    numbers = ("stokes", "beta", "correlation", "active")
    figures = ("lambda_sweep",)


EXPERIMENT = LambdaSweep


def summarise(seeing: xr.Dataset, recoveries: Sequence[xr.Dataset]) -> xr.Dataset:
    points = [r.isel(case=0, trial=0, drop=True).drop_vars("snr") for r in recoveries]
    kept = ["stokes", "beta", "seeing", "l0", "l1", "l2", "converged"]
    sweep = xr.concat([point[kept] for point in points], "threshold").sortby("threshold", False)
    truth, step_time = seeing["seeing"].values[0, 0], step_time_of(seeing)
    recovered = sweep["seeing"].values
    sweep = sweep.assign_coords(time=seeing["time"], frequency=seeing["frequency"]).assign(
        true_stokes=("component", points[0]["true_stokes"].values),
        true_beta=("component", points[0]["true_beta"].values),
        true_seeing=("step", truth),
        true_power=("frequency", np.abs(transform(truth, step_time)) ** 2),
        power=(("threshold", "frequency"), np.abs(transform(recovered, step_time)) ** 2),
        correlation=("threshold", recovered @ truth / len(truth)),
        active=sweep["l0"].isel(iteration=-1),
    )
    return describe(sweep, VARIABLES)
