"""Giving every variable of the study's files a description and a unit."""

from collections.abc import Mapping

import xarray as xr

Descriptions = Mapping[str, tuple[str, str | None]]
"""For each name, its `long_name` and its unit. Labels have no unit, and pure numbers have "1"."""

COUNT = "count"
"""The unit of the config's `stokes`."""
RELATIVE = "mean intensity"

COMMON: Descriptions = {
    "component": ("Stokes parameter", None),
    "other_component": ("Stokes parameter", None),
    "scheme": ("modulation scheme, or the experiment's case", None),
    "demodulator": ("method of demodulation", None),
    "snr": ("intensity over the noise of one beam in one exposure", "1"),
    "threshold": ("soft threshold lambda on the unit-norm Fourier coefficients", "1"),
    "axes": ("number of axes of image motion", "1"),
    "played": ("number of the modulation sequence that the trial plays", "1"),
    "time": ("start of the step", "s"),
    "frequency": ("frequency", "Hz"),
    "step_time": ("length of a modulator step", "s"),
    "exposure_time": ("time from one frame to the next", "s"),
    "modulation": ("response to each Stokes parameter; NaN where the scheme has none", "1"),
    "counts": ("mean signal over the exposure", COUNT),
    "counts_error": ("1-sigma noise of counts", COUNT),
    "coverage": ("fraction of values whose 1-sigma interval holds the truth", "1"),
    "true_stokes": ("true Stokes vector, averaged over the observation", COUNT),
    "true_beta": ("true relative change of each parameter per unit of seeing", "1"),
}


def describe(dataset: xr.Dataset, descriptions: Descriptions) -> xr.Dataset:
    """`dataset` with attributes that `descriptions` and `COMMON` give, also to NAME_error."""
    known = {**COMMON, **descriptions}
    dataset = dataset.copy()
    for name, (_, unit) in list(known.items()):
        known.setdefault(f"{name}_error", (f"standard error of {name}", unit))
    for name in known.keys() & dataset.variables.keys():
        attrs = dataset.variables[name].attrs
        attrs["long_name"], unit = known[name]
        if unit:
            attrs["units"] = unit
    return dataset


def require_descriptions(dataset: xr.Dataset) -> None:
    """Refuse to store a variable that does not say what it is."""
    for name, variable in dataset.variables.items():
        for key in ("long_name", "units") if variable.dtype.kind in "fiu" else ("long_name",):
            if not variable.attrs.get(key):
                raise LookupError(f"the variable {name} has no {key}; pass it to `describe`")
