"""A forecast's dataset, and its table."""

import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.physics.schemes import TableScheme

COLUMNS = ("scheme", "frame_time", "demodulator", "component")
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
    """With the total errors, in units of the mean I."""
    pixels = found["bin"] ** (1 if settings.slit else 2)
    seeing = found["binned_seeing_error"]
    total = (seeing**2 + found["photon_error"] ** 2 / pixels) ** 0.5
    forecast = found.assign(
        error=total.sel(bin=1, drop=True),
        seeing_error=seeing.sel(bin=1, drop=True),
        binned_error=total,
    ).assign_coords(binned_pixels=pixels)
    return forecast.assign_attrs(forecast_settings=settings.model_dump_json())


def with_prebinned(forecast: xr.Dataset, seeing: Floats) -> xr.Dataset:
    """`seeing` is the headline scheme's error `BY_BIN`, with the counts binned before the fit."""
    of_headline = at_frame_time(forecast).sel(scheme=headline(forecast)["scheme"].item())
    photon = of_headline["photon_error"] ** 2 / of_headline["binned_pixels"]
    total = (xr.DataArray(seeing, dims=BY_BIN) ** 2 + photon) ** 0.5
    total = total.where(of_headline["bin"] > 1, of_headline["error"])
    return describe(forecast.assign(prebinned_error=total.variable), DESCRIPTIONS)


def headline(forecast: xr.Dataset) -> xr.Dataset:
    """The best scheme and method at the given frame time, or the best for the user's modulation."""
    given = at_frame_time(forecast)
    given = (
        given.sel(scheme=[TableScheme.name])
        if TableScheme.name in given["scheme"]
        else contenders(given)
    )
    return best_of(given)


def contenders(forecast: xr.Dataset) -> xr.Dataset:
    """Without the schemes that escape a settling time, or that lack V, unless all do."""
    if settings_of(forecast).settling_time and forecast["settles"].any():
        forecast = forecast.isel(scheme=forecast["settles"].values)
    measured = forecast["photon_error"].notnull()
    counts = measured.sum([dim for dim in measured.dims if dim != "scheme"]).values
    return forecast.isel(scheme=counts == counts.max())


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
    table = forecast[["error", "photon_error"]].reset_coords(drop=True).to_dataframe(COLUMNS)
    table = table.dropna(subset="photon_error").map("{:.4e}".format)
    table = table.reset_index().rename(columns={"demodulator": "method"})
    return str(table.to_csv(index=False, lineterminator="\n"))
