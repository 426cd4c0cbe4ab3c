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
    cases = []
    for name in observations["case"].values:
        case = observations.sel(case=name).dropna("exposure", subset=["counts"])
        case = case.dropna("component", subset=["modulation"])
        frames = case.sizes["exposure"]
        timing = Timing(float(case["step_time"]), case.sizes["step"] // frames, frames)
        sequences = case["modulation"].values
        counts = case["counts"].values
        errors = case["counts_error"].values if "counts_error" in case else None

        parts: list[Arrays] = []
        for sequence, rows in enumerate(sequences):
            plays_it = case["played"].values == sequence
            error = None if errors is None else errors[plays_it]
            parts += solve_unscreened(method, Channels(rows, timing), counts[plays_it], error)

        result = _labelled(parts).isel(trial=case["played"].values.argsort(stable=True).argsort())
        result = result.assign_coords(component=case["component"].values)
        cases.append(result.assign(_of_modulation(sequences, timing)))

    recovery = xr.concat(cases, "case", join="outer")
    recovery = observations[["true_stokes", "true_beta"]].merge(recovery, join="left")
    threshold = method.settings.get("lambda", np.nan)
    recovery = recovery.assign_coords(played=observations["played"], threshold=threshold)
    return describe(recovery, VARIABLES).assign_attrs(
        exposures=observations.exposures, per_exposure=observations.per_exposure
    )


def _labelled(parts: list[Arrays]) -> xr.Dataset:
    """The batches' results, one after another along `trial`."""
    result = xr.Dataset()
    for name in parts[0]:
        dims = ("trial", *variables.VARIABLES[name][0])
        result[name] = dims, np.concatenate([part[name] for part in parts])
    variables.describe(result, COUNT)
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
        "floor": np.sqrt(np.einsum("skk->sk", covariance)[:, 1:].mean()),
        "effective_dwell": depth * timing.per_exposure,
    }
