"""The comparison's summary: each scheme's ratio, bound and cross-talk, and which is best."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.experiments.common.resampling import bootstrap

REPLICATES = 200
VARIABLES = {
    "ratio": ("rms error of Q, U and V, over ideal", "1"),
    "bound": ("least ratio that an unbiased demodulator can reach", "1"),
    "over_bound": ("ratio over bound", "1"),
    "photon_floor": ("ratio of an ideal modulator with this noise and no cross-talk", "1"),
    "coverage": ("fraction of trials whose 1-sigma interval holds the truth", "1"),
    "flagged": ("fraction of trials with any flag", "1"),
    "unusable": ("fraction of trials that are not usable", "1"),
    "crosstalk": ("rms error that seeing alone leaves in least squares", RELATIVE),
    "single_beam_crosstalk": ("crosstalk with one beam", RELATIVE),
    "best": ("whether the scheme is among the best with a slow camera", None),
}


def summarise(parts: Sequence[xr.Dataset], *, seed: int, conditions: str) -> xr.Dataset:
    """By scheme, axes and S/N. Ratios here are the rms error over Q, U and V, over the ideal."""
    trials = xr.concat(parts, "scheme", join="exact")
    points = [
        [_point(trials.sel(axes=axes, snr=snr), seed) for snr in trials["snr"].values]
        for axes in trials["axes"].values
    ]
    summary = xr.combine_nested(points, ["axes", "snr"]).assign(efficiency=trials["efficiency"])
    summary["best"] = _best(summary, slow=trials["slow_camera"])
    summary = describe(summary.transpose("scheme", "axes", "snr", ...), VARIABLES)
    return summary.assign_attrs(trials=trials.sizes["trial"], conditions=conditions)


def _best(summary: xr.Dataset, slow: xr.DataArray) -> xr.DataArray:
    """The slow-camera schemes whose best demodulator is within two errors of the lowest ratio."""
    own = summary["ratio"].min("demodulator")
    error = summary["ratio_error"].where(summary["ratio"] == own).min("demodulator")
    lowest = own.where(slow).min("scheme")
    margin = 2 * np.hypot(error, error.where(own == lowest).min("scheme"))
    return slow & (own - lowest <= margin)


def _rms(values: Floats) -> Floats:
    """Over the trials and the polarized components of (..., trial, component)."""
    measured = values[..., 1:][
        ..., ~np.isnan(values[..., 1:]).all(axis=tuple(range(values.ndim - 1)))
    ]
    return np.sqrt(np.mean(measured**2, axis=(-2, -1)))


def _rms_of(error: Floats, trials: np.ndarray) -> Floats:
    return _rms(error[:, trials])


def _point(point: xr.Dataset, seed: int) -> xr.Dataset:
    ideal = 1 / (float(point["snr"]) * np.sqrt(point.attrs["exposures"]))
    rows = []
    for name in point["scheme"].values:
        own = point.sel(scheme=name)
        error, error_bar = own["error"].values, own["error_bar"].values
        drawn = bootstrap(partial(_rms_of, error), own["played"].values, REPLICATES, seed)
        covered = np.where(np.isnan(error_bar), np.nan, np.abs(error) <= error_bar)
        variables = {
            "ratio": ("demodulator", _rms(error) / ideal),
            "ratio_error": ("demodulator", drawn.std(axis=0) / ideal),
            "bound": np.sqrt(np.nanmean(own["bound_variance"].values[:, 1:])) / ideal,
            "coverage": (("demodulator", "component"), covered.mean(axis=1)),
            "flagged": ("demodulator", np.mean(own["flag"].values != 0, axis=1)),
            "unusable": ("demodulator", 1 - own["usable"].values.mean(axis=1)),
            "photon_floor": np.sqrt(own["floor_variance"].values.mean()) / ideal,
            "crosstalk": _rms(own["crosstalk"].values),
            "single_beam_crosstalk": _rms(own["single_beam_crosstalk"].values),
        }
        rows.append(xr.Dataset(variables))
    labels = {name: point[name].values for name in ("scheme", "demodulator", "component")}
    summary = xr.concat(rows, "scheme").assign_coords(labels)
    summary["over_bound"] = summary["ratio"] / summary["bound"]
    return summary.expand_dims(axes=[int(point["axes"])], snr=[float(point["snr"])])
