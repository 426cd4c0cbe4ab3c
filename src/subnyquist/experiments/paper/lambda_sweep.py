"""The paper's λ sweep: one noise-free observation, recovered at each λ."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.core.descriptions import describe
from subnyquist.experiments.stages.seeing import amplitudes

VARIABLES = {
    "true_seeing": ("true seeing, with zero mean and unit variance", "1"),
    "true_power": ("periodogram of the true seeing", "1/Hz"),
    "power": ("periodogram of the recovered seeing", "1/Hz"),
    "correlation": ("correlation of the recovered with the true seeing", "1"),
    "active": ("fraction of Fourier coefficients that are active at the end", "1"),
}


def summarise(seeing: xr.Dataset, recoveries: Sequence[xr.Dataset]) -> xr.Dataset:
    """Each recovery beside the truth, from the greatest λ down."""
    kept = ["stokes", "beta", "seeing", "l0", "l1", "l2", "converged"]
    points = [each.isel(case=0, trial=0, drop=True).drop_vars("snr") for each in recoveries]
    sweep = xr.concat([point[kept] for point in points], "threshold").sortby("threshold", False)
    truth = seeing["seeing"].values[0, 0]
    spread = truth.std()  # the recovered seeing has unit variance, whatever the duration
    truth = truth / spread
    recovered = sweep["seeing"].values
    sweep = sweep.assign_coords(seeing.coords).assign(
        true_stokes=points[0]["true_stokes"].variable,
        true_beta=points[0]["true_beta"].variable * spread,
        true_seeing=("step", truth),
        true_power=("frequency", np.abs(amplitudes(truth, seeing)) ** 2),
        power=(("threshold", "frequency"), np.abs(amplitudes(recovered, seeing)) ** 2),
        correlation=("threshold", recovered @ truth / len(truth)),
        active=sweep["l0"].isel(iteration=-1),
    )
    return describe(sweep, VARIABLES)
