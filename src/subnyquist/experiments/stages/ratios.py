"""The ratio to ideal: half the 16–84% width of the errors, over I / ((S/N) √J)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.core import paper
from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.execution.scores import against_truth
from subnyquist.experiments.stages.resampling import bootstrap

VARIABLES = {
    "ratio": ("half the 16-84% width of the errors, over ideal", "1"),
    "polarized": ("rms of ratio over Q, U and V", "1"),
    "polarized_replicates": ("polarized in each bootstrap draw", "1"),
    "error_median": ("median error", RELATIVE),
    "error_low": ("16th percentile of the errors", RELATIVE),
    "error_high": ("84th percentile of the errors", RELATIVE),
    "ideal": ("ideal uncertainty, 1 / (snr sqrt(exposures))", RELATIVE),
}


def summarise(recoveries: Sequence[xr.Dataset], *, replicates: int, seed: int) -> xr.Dataset:
    """One experiment's points, by `scheme` (its cases), `snr` and `component`.

    `polarized` is the rms of the ratio over Q, U and V, or over those that the scheme measures.
    """
    first = recoveries[0]
    points = [_point(recovery, replicates, seed) for recovery in recoveries]
    summary = xr.concat(points, "snr", "all", "all").sortby("snr")
    summary = summary.assign({name: first[name].variable for name in ("floor", "effective_dwell")})
    summary = summary.rename(case="scheme").transpose("scheme", "snr", ...)
    return describe(summary, VARIABLES).assign_attrs(
        exposures=first.exposures,
        per_exposure=first.per_exposure,
        trials=first.sizes["trial"],
        conditions=f"{first.sizes['trial']} trials a point",
        papers_beta=int(np.allclose(first["true_beta"], paper.BETA, rtol=0.01)),
        like_for_like=int(_is_like_for_like(first)),
    )


def _is_like_for_like(recovery: xr.Dataset) -> bool:
    """Whether its first case has the β, the λ and the iterations that the paper's program ran."""
    beta = recovery["true_beta"].values.flat[:4]
    ran = [*beta, recovery["threshold"].item(), recovery.attrs.get("iterations", 0)]
    return np.allclose(ran, [*paper.PROGRAM_BETA, paper.LAMBDA, paper.ITERATIONS], 0.01, 0)


def residuals_of(recovery: xr.Dataset) -> Floats:
    """Recovered minus true Stokes vectors (..., trial, component), in units of the true I."""
    truth = recovery["true_stokes"].values
    return against_truth(recovery, truth, intensity=truth[0])["residual"].values


def half_width(errors: Floats) -> Floats:
    """Half the 16–84% width over the trials of `errors` (..., trial, component)."""
    low, high = np.quantile(errors, [0.16, 0.84], axis=-2)
    return (high - low) / 2


def polarized(values: Floats) -> Floats:
    """The rms of `values` (..., component) over those of Q, U and V that were measured."""
    return np.sqrt(np.nanmean(values[..., 1:] ** 2, axis=-1))


def _point(recovery: xr.Dataset, replicates: int, seed: int) -> xr.Dataset:
    """`VARIABLES` at one S/N, by case, with errors from `replicates` bootstrap draws."""
    errors = residuals_of(recovery)
    ideal = paper.ideal_uncertainty(float(recovery["snr"]), recovery.exposures)
    ratio = half_width(errors) / ideal
    played = recovery["played"].values
    drawn = bootstrap(lambda some: half_width(errors[:, some]) / ideal, played, seed, replicates)
    low, median, high = np.quantile(errors, [0.16, 0.5, 0.84], axis=1)
    dims = ("case", "component")
    return xr.Dataset(
        {
            "ratio": (dims, ratio),
            "ratio_error": (dims, drawn.std(axis=0)),
            "polarized": ("case", polarized(ratio)),
            "polarized_error": ("case", polarized(drawn).std(axis=0)),
            "polarized_replicates": (("replicate", "case"), polarized(drawn)),
            "error_median": (dims, median),
            "error_low": (dims, low),
            "error_high": (dims, high),
            "ideal": ideal,
        },
        recovery.drop_dims("trial").coords,
    )
