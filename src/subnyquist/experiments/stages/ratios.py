"""The ratio to ideal: half the 16–84% width of the errors, over I / ((S/N) √J)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.core import paper
from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.experiments.common.resampling import bootstrap
from subnyquist.physics.labels import scientific

NUMBERS = ("polarized", "polarized_error", "floor", "effective_dwell")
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
    points = [_point(recovery, replicates, seed) for recovery in recoveries]
    summary = xr.concat(points, "snr").sortby("snr").transpose("scheme", "snr", ...)
    for name in ("floor", "effective_dwell"):
        summary[name] = ("scheme", recoveries[0][name].values, recoveries[0][name].attrs)
    trials, threshold = recoveries[0].sizes["trial"], float(recoveries[0]["threshold"])
    return describe(summary, VARIABLES).assign_attrs(
        exposures=recoveries[0].attrs["exposures"],
        per_exposure=recoveries[0].attrs["per_exposure"],
        trials=trials,
        threshold=threshold,
        conditions=f"{trials} trials; sparse method, at λ = {scientific(threshold)} unless stated",
        papers_beta=int(np.allclose(recoveries[0]["true_beta"], paper.BETA, rtol=0.01)),
    )


def errors_of(recovery: xr.Dataset) -> Floats:
    """(case, trial, component), in units of the true intensity."""
    truth = recovery["true_stokes"].values
    return (recovery["stokes"].values - truth) / truth[0]


def half_width(errors: Floats) -> Floats:
    """Over the trials of `errors` (..., trial, component)."""
    low, high = np.quantile(errors, [0.16, 0.84], axis=-2)
    return (high - low) / 2


def polarized(ratio: Floats) -> Floats:
    return np.sqrt(np.nanmean(ratio[..., 1:] ** 2, axis=-1))


def _point(recovery: xr.Dataset, replicates: int, seed: int) -> xr.Dataset:
    errors, snr = errors_of(recovery), float(recovery["snr"])
    ideal = 1 / (snr * np.sqrt(recovery.attrs["exposures"]))
    ratio = half_width(errors) / ideal
    played = recovery["played"].values
    drawn = bootstrap(
        lambda trials: half_width(errors[:, trials]) / ideal, played, replicates, seed
    )
    dims = ("scheme", "component")
    low, median, high = np.quantile(errors, [0.16, 0.5, 0.84], axis=1)
    return xr.Dataset(
        {
            "ratio": (dims, ratio),
            "ratio_error": (dims, drawn.std(axis=0)),
            "polarized": ("scheme", polarized(ratio)),
            "polarized_error": ("scheme", polarized(drawn).std(axis=0)),
            "polarized_replicates": (("replicate", "scheme"), polarized(drawn)),
            "error_median": (dims, median),
            "error_low": (dims, low),
            "error_high": (dims, high),
            "ideal": ideal,
        },
        coords={"scheme": recovery["case"].values, "component": recovery["component"].values},
    ).expand_dims(snr=[snr])
