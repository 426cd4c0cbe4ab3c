"""The comparison's summary: each scheme's ratio, bound and cross-talk, and which is best."""

import numpy as np
import xarray as xr

from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.paper import ideal_uncertainty
from subnyquist.experiments.stages.resampling import bootstrap

VARIABLES = {
    "ratio": ("rms error of Q, U and V, over ideal", "1"),
    "bound": ("least ratio that an unbiased demodulator can reach", "1"),
    "over_bound": ("ratio over bound", "1"),
    "photon_floor": ("ratio of an ideal modulator with this noise and no cross-talk", "1"),
    "flagged": ("fraction of trials with any flag", "1"),
    "unusable": ("fraction of trials that are not usable", "1"),
    "crosstalk": ("rms error that seeing alone leaves in least squares", RELATIVE),
    "single_beam_crosstalk": ("crosstalk with one beam", RELATIVE),
    "best": ("whether the scheme is among the best with a slow camera", None),
}


def summarise(trials: xr.Dataset, *, seed: int) -> xr.Dataset:
    """By scheme, axes and S/N. Ratios here are the rms error over Q, U and V, over the ideal."""
    ideal = ideal_uncertainty(trials["snr"], trials.exposures)
    polarized = trials.drop_sel(component="I")

    # The noise that least squares would keep has a known variance, and is most of a good method's
    # error. Putting that variance in place of each trial's own draw keeps the mean square, and
    # takes away most of its scatter.
    noise = polarized["error"] - polarized["excess"]
    squares = (polarized["error"] ** 2 - noise**2 + polarized["noise_variance"]).mean("component")

    over = ["trial", "component"]
    summary = xr.Dataset(
        {
            "ratio": squares.mean("trial").clip(0) ** 0.5 / ideal,
            "ratio_error": squares.groupby("scheme").map(_error_of_rms, seed=seed) / ideal,
            "bound": polarized["bound_variance"].mean(over) ** 0.5 / ideal,
            "photon_floor": trials["floor_variance"].mean("trial") ** 0.5 / ideal,
            "coverage": trials["covered"].mean("trial"),
            "flagged": (trials["flag"] != 0).mean("trial"),
            "unusable": 1 - trials["usable"].mean("trial"),
            "efficiency": trials["efficiency"],
        }
    ).sel(scheme=trials["scheme"])
    for name in ("crosstalk", "single_beam_crosstalk"):
        rms = (polarized[name] ** 2).mean(over) ** 0.5
        summary[name] = rms.broadcast_like(summary["bound"])
    summary["over_bound"] = summary["ratio"] / summary["bound"]
    # A modulator that measures no V has more photons for Q and U, and so is no fair rival.
    measured = trials["efficiency"].count("component").where(trials["slow_camera"])
    summary["best"] = _best(summary, rivals=measured == measured.max())
    summary = describe(summary.transpose("scheme", "axes", "snr", ...), VARIABLES)
    return summary.assign_attrs(trials=trials.sizes["trial"], conditions=trials.conditions)


def _error_of_rms(squares: xr.DataArray, seed: int) -> xr.DataArray:
    """The bootstrap error of the root of the mean of `squares`, over one scheme's trials."""
    values = squares.transpose("trial", ...).values
    played = squares["played"].values.ravel()
    drawn = bootstrap(lambda some: values[some].mean(axis=0).clip(0) ** 0.5, played, seed)
    return squares.mean("trial").copy(data=drawn.std(axis=0))


def _best(summary: xr.Dataset, rivals: xr.DataArray) -> xr.DataArray:
    """Those of the `rivals` whose best demodulator is within two errors of the lowest ratio."""
    ratio = summary["ratio"].min("demodulator")
    error = summary["ratio_error"].where(summary["ratio"] == ratio).min("demodulator")
    lowest = ratio.where(rivals).min("scheme")
    margin = 2 * np.hypot(error, error.where(ratio == lowest).min("scheme"))
    return rivals & (ratio - lowest <= margin)
