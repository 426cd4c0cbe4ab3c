"""A method on every case and trial of one experiment's observations."""

import numpy as np
import xarray as xr

from subnyquist.core.descriptions import COUNT, describe
from subnyquist.demodulators import variables
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.preparation import solve_unscreened
from subnyquist.physics.timing import Timing

VARIABLES = {
    "floor": ("ratio to ideal that noise alone would give with these states", "1"),
    "effective_dwell": ("dwell of independent states that modulate as deeply", "step"),
}


def recover(method: Method, observations: xr.Dataset) -> xr.Dataset:
    """The method's results by case and trial. It sees the counts and the modulation, and no truth.

    The truth is passed along for the summaries to use. `threshold` is λ, if the method has one.
    """
    cases = [_of_case(method, observations.sel(case=name)) for name in observations["case"].values]
    recovery = xr.concat(cases, "case", join="outer")
    recovery = observations[["true_stokes", "true_beta"]].merge(recovery, join="left")
    threshold = method.settings.get("lambda", np.nan)
    recovery = recovery.assign_coords(played=observations["played"], threshold=threshold)
    return describe(recovery, VARIABLES).assign_attrs(
        exposures=observations.exposures,
        per_exposure=observations.per_exposure,
        iterations=method.settings.get("iterations", 0),
    )


def _of_case(method: Method, case: xr.Dataset) -> xr.Dataset:
    """The trials of one case. Those that played the same sequence are solved together."""
    case = case.dropna("exposure", subset=["counts"]).dropna("component", subset=["modulation"])
    frames = case.sizes["exposure"]
    timing = Timing(float(case["step_time"]), case.sizes["step"] // frames, frames)
    sequences = case["modulation"].values
    played = case["played"].values
    batches: list[Arrays] = []
    for sequence, rows in enumerate(sequences):
        plays_it = played == sequence
        counts = case["counts"].values[plays_it]
        error = case["counts_error"].values[plays_it] if "counts_error" in case else None
        batches += solve_unscreened(method, Channels(rows, timing), counts, error)

    result = xr.Dataset(coords={"component": case["component"].values})
    in_trial_order = played.argsort(stable=True).argsort()
    for name in batches[0]:
        values = np.concatenate([batch[name] for batch in batches])
        result[name] = ("trial", *variables.VARIABLES[name][0]), values[in_trial_order]
    variables.describe(result, COUNT)
    result.update(_of_modulation(sequences, timing))
    return result.drop_dims("other_component", errors="ignore")


def _of_modulation(sequences: np.ndarray, timing: Timing) -> dict[str, float]:
    """`VARIABLES`, for the rows (sequence, step, beam, component).

    With A the rows averaged over each exposure, noise leaves the variances diag (AᵀA/J)⁻¹.
    """
    size = sequences.shape[-1]
    means = sequences.reshape(len(sequences), timing.exposures, -1, 2, size).mean(axis=2)
    design = means.reshape(len(sequences), -1, size)
    covariance = np.linalg.inv(design.mT @ design / timing.exposures)
    depth = np.sum(means[:, :, 0, 1:] ** 2, axis=-1).mean()
    return {
        "floor": np.sqrt(np.linalg.diagonal(covariance)[:, 1:].mean()),
        "effective_dwell": depth * timing.per_exposure,
    }
