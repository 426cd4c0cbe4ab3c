"""The sparse method on every case and trial of one experiment's observations."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import COUNT, describe
from subnyquist.demodulators import sparse, variables
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.sparse import Sparse
from subnyquist.execution.batching import Solver
from subnyquist.physics.modulator import both_beams, by_exposure
from subnyquist.physics.timing import Timing

VARIABLES = {
    "floor": ("ratio to ideal that noise alone would give with these states", "1"),
    "effective_dwell": ("dwell of independent states that modulate as deeply", "step"),
}


def recover(
    observations: xr.Dataset,
    *,
    threshold: float,
    iterations: int,
    keep_seeing: bool = False,
    history: bool = False,
) -> xr.Dataset:
    """The results by case and trial, with the truth passed along for the summaries to use."""
    method = Sparse(lam=threshold, iterations=iterations, keep_seeing=keep_seeing, history=history)
    return describe(_recover(method, observations).assign_coords(threshold=threshold), VARIABLES)


@dataclass(frozen=True, kw_only=True)
class _InTurn(Sparse):
    """Pixels take the `thresholds` in turn. One batch of them all is twice as fast as one each."""

    batch_steps = sys.maxsize
    thresholds: Sequence[float]

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        own = np.resize(self.thresholds, len(batch))
        return sparse.solve(
            channels, batch, threshold=own, iterations=self.iterations, history=False
        )


def recover_at_each(
    observations: xr.Dataset, *, thresholds: Sequence[float], iterations: int
) -> xr.Dataset:
    """`recover` at each λ, along `threshold`, with the seeing."""
    count, trials = len(thresholds), np.arange(observations.sizes["trial"])
    method = _InTurn(thresholds=thresholds, iterations=iterations)
    results = _recover(method, observations.isel(trial=np.repeat(trials, count)))
    grid = results.coarsen(trial=count).construct(trial=("trial", "threshold"))
    grid = grid.assign_coords(played=observations["played"], threshold=list(thresholds))
    return describe(grid, VARIABLES)


def _recover(method: Sparse, observations: xr.Dataset) -> xr.Dataset:
    cases = [
        _recover_case(method, observations.isel(case=case))
        for case in range(observations.sizes["case"])
    ]
    results = xr.concat(cases, "case", join="outer", combine_attrs="override").drop_attrs(
        deep=False
    )
    results = observations[["true_stokes", "true_beta"]].merge(results, join="left")
    results = results.assign_coords(played=observations["played"])
    exposures = observations.attrs["exposures"]
    return results.assign_attrs(
        exposures=exposures, per_exposure=observations.sizes["step"] // exposures
    )


def _recover_case(method: Sparse, case: xr.Dataset) -> xr.Dataset:
    frames, played = int(case["frames"]), case["played"].values
    timing = Timing(float(case["step_time"]), case.sizes["step"] // frames, frames)
    case = case.isel(exposure=slice(frames))
    counts = case["counts"].values
    error = case["counts_error"].values if "counts_error" in case else None
    modulation = case["modulation"].dropna("component")
    sequences = [both_beams(rows) for rows in modulation.values]
    solved = []
    for sequence, rows in enumerate(sequences):
        own = played == sequence
        solver = Solver(method, Channels(rows, timing))
        solved.append(solver.solve(counts[own], None if error is None else error[own]))

    in_order = np.argsort(np.argsort(played, kind="stable"))
    result = xr.Dataset(coords={"component": modulation["component"].values})
    for name in method.outputs:
        values = np.concatenate([each[name] for each in solved])[in_order]
        result[name] = (("trial", *variables.VARIABLES[name][0]), values)
    variables.describe(result, COUNT)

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
