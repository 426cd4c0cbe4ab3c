"""Errors, sparsity and the whiteness of the recovered seeing against λ (claims 7 and 8)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.config.fields import Points, Section, Trials
from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.experiments.common.experiment import Step
from subnyquist.experiments.common.resampling import bootstrap
from subnyquist.experiments.stages.ratios import errors_of, half_width, polarized
from subnyquist.experiments.stages.recovery import recover_at_each
from subnyquist.experiments.stages.seeing import step_time_of
from subnyquist.experiments.stages.sparse_experiment import SparseExperiment
from subnyquist.experiments.stages.spectra import INACTIVE, slope, transform

REPLICATES = 50
VARIABLES = {
    "stokes_width": ("half the 16-84% width of the errors, rms over Q, U and V", RELATIVE),
    "seeing_rms": ("median rms error of the recovered seeing", "1"),
    "active": ("fraction of Fourier coefficients that are active", "1"),
    "fast_power": ("recovered over true power above the camera's Nyquist frequency", "1"),
    "fast_slope": ("exponent of the recovered power there", "1"),
}


class Settings(Section):
    snr: Points
    trials: Trials
    lambdas: Points


class LambdaGrid(SparseExperiment[Settings]):
    name = section = seeing_set = "lambda_grid"
    Settings = Settings
    numbers = ("stokes_width", "seeing_rms", "active")
    figures = ("lambda_grid",)

    def trials(self) -> int:
        return self.settings.trials

    def snrs(self) -> list[float]:
        """The Monte Carlo's too, for which `chosen_lambda` picks a λ from this grid."""
        return sorted({*self.settings.snr, *self.config["monte_carlo"]["snr"]})

    def recovery_step(self, observations: str) -> Step:
        settings = {"thresholds": self.settings.lambdas, "iterations": self.study.sparse.iterations}
        return Step(recover_at_each, settings, {"observations": observations})

    def summary(self) -> Step:
        inputs = {"seeing": "seeing/lambda_grid", "recoveries": self.recoveries(self.settings.snr)}
        return Step(summarise, self.shared("seed"), inputs)


EXPERIMENT = LambdaGrid


def summarise(seeing: xr.Dataset, recoveries: Sequence[xr.Dataset], *, seed: int) -> xr.Dataset:
    points = [
        _grid_point(seeing, recovery.sel(threshold=threshold), seed)
        for recovery in recoveries
        for threshold in recovery["threshold"].values
    ]
    grid = xr.merge(points, join="outer", compat="no_conflicts")
    return describe(grid.sortby(["snr", "threshold"]), VARIABLES).assign_attrs(
        exposures=recoveries[0].attrs["exposures"],
        per_exposure=recoveries[0].attrs["per_exposure"],
        trials=recoveries[0].sizes["trial"],
    )


def _grid_point(seeing: xr.Dataset, recovery: xr.Dataset, seed: int) -> xr.Dataset:
    errors, recovered = errors_of(recovery)[0], recovery["seeing"].values[0]
    truth, step_time = seeing["seeing"].values[:, 0], step_time_of(seeing)
    frequency = seeing["frequency"].values
    amplitudes = np.abs(transform(recovered, step_time))
    true_power = np.abs(transform(truth, step_time)) ** 2
    nyquist = frequency[-1] / recovery.attrs["per_exposure"]
    fast = frequency >= min(nyquist, frequency[-3])

    def measure(trials: np.ndarray) -> Floats:
        power = np.mean(amplitudes[trials] ** 2, axis=0)
        return np.array(
            [
                polarized(half_width(errors[trials])),
                np.median(np.std(recovered[trials] - truth[trials], axis=1)),
                np.mean(amplitudes[trials] > INACTIVE),
                power[fast].sum() / true_power[trials].mean(axis=0)[fast].sum(),
                slope(frequency, power, (frequency[fast][0], np.inf)),
            ]
        )

    names = ("stokes_width", "seeing_rms", "active", "fast_power", "fast_slope")
    values = measure(np.arange(len(errors)))
    spread = bootstrap(measure, recovery["played"].values, REPLICATES, seed).std(axis=0)
    point = dict(zip(names, values, strict=True))
    point |= {f"{name}_error": error for name, error in zip(names, spread, strict=True)}
    return xr.Dataset(point).expand_dims(
        snr=[float(recovery["snr"])], threshold=[float(recovery["threshold"])]
    )
