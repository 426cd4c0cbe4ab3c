"""The paper's λ sweep: one noise-free observation, recovered at each λ."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.config.fields import Count, Points, Section
from subnyquist.core.descriptions import describe
from subnyquist.experiments.common.experiment import Part, Step
from subnyquist.experiments.stages.seeing import step_time_of
from subnyquist.experiments.stages.sparse_experiment import SparseExperiment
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


class LambdaSweep(SparseExperiment[Settings]):
    name = section = folder = "lambda_sweep"
    Settings = Settings
    part = Part.PAPER
    numbers = ("stokes", "beta", "correlation", "active")
    figures = ("lambda_sweep",)
    seeing_set = "example"

    def trials(self) -> int:
        return 1

    def realisations(self) -> int:
        """It observes the first, and the figure of the seeing's spectrum averages them all."""
        return 200

    def snrs(self) -> list[float]:
        return [math.inf]

    def lambdas(self) -> list[float]:
        return self.settings.lambdas

    def sparse_options(self) -> dict[str, Any]:
        return {"iterations": self.settings.iterations, "keep_seeing": True, "history": True}

    def summary(self) -> Step:
        return Step(summarise, inputs=self.seeing_and_recoveries())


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
