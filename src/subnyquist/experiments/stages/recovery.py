"""The sparse method on every case and trial of one experiment's observations."""

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import describe
from subnyquist.demodulators.sparse import Sparse
from subnyquist.execution import driver
from subnyquist.observation.dataset import Observation
from subnyquist.physics.modulator import both_beams, by_exposure
from subnyquist.physics.timing import Timing

VARIABLES = {
    "floor": ("ratio to ideal that noise alone would give with these states", "1"),
    "effective_dwell": ("dwell of independent states that modulate as deeply", "step"),
}


def recover(
    observations: xr.Dataset, *, threshold: float, iterations: int, keep_seeing: bool, history: bool
) -> xr.Dataset:
    """The results by case and trial, with the truth passed along for the summaries to use."""
    method = Sparse(lam=threshold, iterations=iterations, keep_seeing=keep_seeing, history=history)
    cases = [
        _recover_case(method, observations.isel(case=case))
        for case in range(observations.sizes["case"])
    ]
    results = xr.concat(cases, "case", join="outer", combine_attrs="override").drop_attrs(
        deep=False
    )
    results = observations[["true_stokes", "true_beta"]].merge(results, join="left")
    results = results.assign_coords(played=observations["played"], threshold=threshold)
    exposures = observations.attrs["exposures"]
    return describe(results, VARIABLES).assign_attrs(
        exposures=exposures, per_exposure=observations.sizes["step"] // exposures
    )


def _recover_case(method: Sparse, case: xr.Dataset) -> xr.Dataset:
    frames, played = int(case["frames"]), case["played"].values
    timing = Timing(float(case["step_time"]), case.sizes["step"] // frames, frames)
    case = case.isel(exposure=slice(frames)).reset_coords(drop=True)
    sequences = [both_beams(rows) for rows in case["modulation"].dropna("component").values]
    results = []
    for sequence, rows in enumerate(sequences):
        own = case.isel(trial=played == sequence)
        observation = Observation(own["counts"], own.get("counts_error"), rows, timing)
        results.append(driver.apply(method, observation))
    in_order = np.argsort(np.argsort(played, kind="stable"))
    result = xr.concat(results, "trial").isel(trial=in_order)

    means = [by_exposure(rows, timing).mean(axis=1) for rows in sequences]
    depth = np.mean([np.sum(each[:, 0, 1:] ** 2, axis=1) for each in means])
    return result.assign(
        floor=np.sqrt(np.mean([_noise_variance(each) for each in means])),
        effective_dwell=depth * timing.per_exposure,
    )


def _noise_variance(means: Floats) -> float:
    """Mean of diag (AᵀA/J)⁻¹ over Q, U and V, for both beams' rows (exposure, beam, component)."""
    design = means.reshape(-1, means.shape[-1])
    return float(np.mean(np.diag(np.linalg.inv(design.T @ design / len(means)))[1:]))
