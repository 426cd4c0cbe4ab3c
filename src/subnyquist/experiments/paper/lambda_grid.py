"""Errors, sparsity and the whiteness of the recovered seeing against λ (claims 7 and 8).

The grid also chooses a λ for each S/N, as the paper advises. Choosing takes the truth, so the
choice is scored on other trials than the grid's.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.demodulators.sparse import Sparse
from subnyquist.experiments.stages.ratios import half_width, polarized, residuals_of
from subnyquist.experiments.stages.recovery import recover
from subnyquist.experiments.stages.resampling import with_errors
from subnyquist.experiments.stages.seeing import amplitudes, true_series

VARIABLES = {
    "stokes_width": ("half the 16-84% width of the errors, rms over Q, U and V", RELATIVE),
    "excess": ("rms error of Q, U and V, over that at the best lambda", "1"),
    "seeing_rms": ("median rms error of the recovered seeing, at unit variance", "1"),
    "active": ("fraction of Fourier coefficients that are active", "1"),
    "fast_power": ("recovered over true power above the camera's Nyquist frequency", "1"),
    "whiteness": ("recovered power per Hz in the top octave, over that in all this band", "1"),
    "at_edge": ("1 if lambda is the grid's least or greatest, so a better may lie beyond", "1"),
}


def recover_at_each(observations: xr.Dataset, *, thresholds: Sequence[float]) -> xr.Dataset:
    """The converged solutions at each λ, with their seeing."""
    recoveries = [recover(Sparse(lam=threshold), observations) for threshold in thresholds]
    return xr.concat(recoveries, "threshold").assign(true_stokes=recoveries[0]["true_stokes"])


def recover_at_best(observations: xr.Dataset, grid: xr.Dataset, *, keep_seeing: bool) -> xr.Dataset:
    """The converged solutions at the λ of `grid` that left the least rms error in Q, U and V."""
    best = _rms(residuals_of(grid)[:, 0]).argmin()
    method = Sparse(lam=float(grid["threshold"][best]), keep_seeing=keep_seeing)
    at_edge = int(best in (0, grid.sizes["threshold"] - 1))
    return describe(recover(method, observations).assign_coords(at_edge=at_edge), VARIABLES)


def summarise(seeing: xr.Dataset, recoveries: Sequence[xr.Dataset], *, seed: int) -> xr.Dataset:
    """By S/N and λ. A point that was left out is NaN."""
    curves = [_curve(seeing, recovery, seed) for recovery in recoveries]
    return describe(xr.concat(curves, "snr", join="outer"), VARIABLES).assign_attrs(
        per_exposure=recoveries[0].per_exposure, trials=seeing.sizes["trial"]
    )


def _rms(errors: Floats) -> Floats:
    """The rms of `errors` (λ, trial, component) over the trials and over Q, U and V."""
    return polarized(np.sqrt(np.mean(errors**2, axis=1)))


def _curve(seeing: xr.Dataset, recovery: xr.Dataset, seed: int) -> xr.Dataset:
    """`VARIABLES` against λ at one S/N, each with its bootstrap error."""
    errors = residuals_of(recovery)[:, 0]
    recovered = recovery["seeing"].values[:, 0]
    best = _rms(errors).argmin()
    truth = true_series(seeing)
    seeing_error = np.std(recovered - truth, axis=-1)

    frequency = seeing["frequency"].values
    is_fast = frequency >= frequency[-1] / recovery.per_exposure
    power = np.abs(amplitudes(recovered, seeing)) ** 2
    active = np.mean(power > 0, axis=-1)
    fast = power[..., is_fast].mean(axis=-1) + 1e-300
    top = power[..., frequency >= frequency[-1] / 2].mean(axis=-1)
    true_fast = np.mean(np.abs(amplitudes(truth, seeing)[:, is_fast]) ** 2, axis=-1)

    statistics = {
        "stokes_width": lambda some: polarized(half_width(errors[:, some])),
        "excess": lambda some: _rms(errors[:, some]) / _rms(errors[:, some])[best],
        "seeing_rms": lambda some: np.median(seeing_error[:, some], axis=1),
        "active": lambda some: active[:, some].mean(axis=1),
        "fast_power": lambda some: fast[:, some].sum(axis=1) / true_fast[some].sum(),
        "whiteness": lambda some: top[:, some].sum(axis=1) / fast[:, some].sum(axis=1),
    }
    variables = with_errors(statistics, ("threshold",), recovery["played"].values, seed)
    return xr.Dataset(variables, recovery["threshold"].coords)
