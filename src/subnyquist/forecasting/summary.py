"""A forecast's dataset, and its table."""

import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.physics.schemes import TableScheme

ROWS = ("scheme", "frame_time", "demodulator", "component")
BY_BIN = ("demodulator", "bin", "component")
WORTH_A_CHANGE = 0.85
"""Another choice is named if it leaves less than this fraction of the error."""
DESCRIPTIONS = {
    "error": ("rms error of one pixel", RELATIVE),
    "photon_error": ("its part from photon and read noise", RELATIVE),
    "seeing_error": ("its part from the seeing", RELATIVE),
    "seeing_scatter": ("standard error of seeing_error, from the realisations", RELATIVE),
    "binned_error": ("rms error of the mean over a bin", RELATIVE),
    "binned_seeing_error": ("its part from the seeing", RELATIVE),
    "prebinned_error": ("rms error of the headline if its counts are binned first", RELATIVE),
    "efficiency": ("polarimetric efficiency, with the settling and dead times", "1"),
    "settles": ("whether the settling time applies to the scheme", None),
    "sampled": ("whether the method was tried on a few pixels only", None),
    "bin": ("pixels along each side of a bin, or along a slit", "1"),
    "binned_pixels": ("pixels in a bin", "1"),
    "frame_time": ("time from one frame to the next", "s"),
    "simulated_frames": ("frames in one realisation", "1"),
    "realisations": ("number of realisations of the seeing", "1"),
    "motion": ("rms image motion on each axis over one realisation", "arcsec"),
}


def summarise(found: xr.Dataset, settings: ForecastSettings) -> xr.Dataset:
    """What was `found`, with the total errors in units of the mean I, and with its `settings`."""
    forecast = found.assign_attrs(forecast_settings=settings.model_dump_json())
    forecast.coords["binned_pixels"] = found["bin"] ** (1 if settings.slit else 2)
    forecast["binned_error"] = _total(forecast, found["binned_seeing_error"])
    forecast["error"] = forecast["binned_error"].sel(bin=1, drop=True)
    forecast["seeing_error"] = found["binned_seeing_error"].sel(bin=1, drop=True)
    return forecast


def with_prebinned(forecast: xr.Dataset, seeing: Floats) -> xr.Dataset:
    """`seeing` is the headline scheme's error `BY_BIN`, with the counts binned before the fit."""
    of_headline = at_frame_time(forecast).sel(scheme=headline(forecast)["scheme"].item())
    total = _total(of_headline, xr.DataArray(seeing, dims=BY_BIN))
    total = total.where(total["bin"] > 1, of_headline["error"])
    return describe(forecast.assign(prebinned_error=total.variable), DESCRIPTIONS)


def _total(forecast: xr.Dataset, seeing: xr.DataArray) -> xr.DataArray:
    """The error of each bin, in which the `seeing`'s part and the photons' add in squares."""
    return (seeing**2 + forecast["photon_error"] ** 2 / forecast["binned_pixels"]) ** 0.5


def headline(forecast: xr.Dataset) -> xr.Dataset:
    """The best scheme and method at the given frame time, or the best for the user's modulation."""
    if TableScheme.name in forecast["scheme"]:
        candidates = forecast.sel(scheme=TableScheme.name)
    else:
        candidates = contenders(forecast)
    return best_of(at_frame_time(candidates))


def contenders(forecast: xr.Dataset) -> xr.Dataset:
    """Without the schemes that escape a settling time, or that lack V, unless all do."""
    if settings_of(forecast).settling_time and forecast["settles"].any():
        forecast = forecast.isel(scheme=forecast["settles"].values)
    measured = at_frame_time(forecast)["photon_error"].count("component").values
    return forecast.isel(scheme=measured == measured.max())


def best_of(forecast: xr.Dataset) -> xr.Dataset:
    """At the least error. A method tried on a few pixels may be lucky, so must win clearly."""
    errors = worst(forecast["error"])
    return forecast.isel(errors.where(~forecast["sampled"], errors / WORTH_A_CHANGE).argmin(...))


def worst(errors: xr.DataArray) -> xr.DataArray:
    """The largest over the components that are measured, since a target holds for each."""
    return errors.max("component")


def at_frame_time(forecast: xr.Dataset) -> xr.Dataset:
    return forecast.sel(frame_time=settings_of(forecast).frame_time)


def settings_of(forecast: xr.Dataset) -> ForecastSettings:
    return ForecastSettings.model_validate_json(forecast.attrs["forecast_settings"])


def csv(forecast: xr.Dataset) -> str:
    """A row for each component that a scheme measures."""
    columns = ["error", "photon_error"]
    table = forecast[columns].to_dataframe(ROWS).dropna(subset="photon_error")
    table = table[columns].map("{:.4e}".format).rename_axis(index={"demodulator": "method"})
    return table.to_csv(lineterminator="\n")
