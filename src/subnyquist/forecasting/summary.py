"""A forecast's dataset, and its table."""

import numpy as np
import xarray as xr

from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.physics.schemes import Table

COLUMNS = ("scheme", "frame_time", "demodulator", "component")
WORTH_A_CHANGE = 0.85
"""Another choice is named if it leaves less than this fraction of the error."""
DESCRIPTIONS = {
    "error": ("rms error of one pixel", RELATIVE),
    "photon_error": ("its part from photon and read noise", RELATIVE),
    "seeing_error": ("its part from the seeing", RELATIVE),
    "seeing_scatter": ("standard error of seeing_error, from the realisations", RELATIVE),
    "binned_error": ("rms error of a bin, for the headline's scheme and frame time", RELATIVE),
    "binned_seeing_error": ("its part from the seeing", RELATIVE),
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


def summarise(unbinned: xr.Dataset, settings: ForecastSettings) -> xr.Dataset:
    """Errors in units of the mean I, by scheme, frame time, method and component."""
    forecast = unbinned.assign(error=np.hypot(unbinned["seeing_error"], unbinned["photon_error"]))
    return forecast.assign_attrs(forecast_settings=settings.model_dump_json())


def with_bins(forecast: xr.Dataset, binned_seeing: xr.DataArray) -> xr.Dataset:
    """With the errors of the headline's scheme by method, bin and component."""
    own = at_frame_time(forecast).sel(scheme=headline(forecast)["scheme"].item())
    own = own.reset_coords(drop=True)
    seeing = xr.concat([own["seeing_error"].expand_dims(bin=[1]), binned_seeing], "bin")
    pixels = seeing["bin"] ** (1 if settings_of(forecast).slit else 2)
    total = np.sqrt(seeing**2 + own["photon_error"] ** 2 / pixels)
    forecast = forecast.assign(binned_seeing_error=seeing, binned_error=total)
    return describe(forecast.assign_coords(binned_pixels=pixels), DESCRIPTIONS)


def headline(forecast: xr.Dataset) -> xr.Dataset:
    """The best scheme and method at the given frame time, or the best for the user's modulation."""
    given = at_frame_time(forecast)
    given = given.sel(scheme=[Table.name]) if Table.name in given["scheme"] else contenders(given)
    choice = best_of(given)
    return given.sel({name: choice[name].item() for name in ("scheme", "demodulator")})


def contenders(forecast: xr.Dataset) -> xr.Dataset:
    """Without the schemes that escape a settling time, or that lack V, unless all do."""
    if settings_of(forecast).settling_time and forecast["settles"].any():
        forecast = forecast.isel(scheme=forecast["settles"].values)
    measured = forecast["photon_error"].notnull()
    counts = measured.sum([dim for dim in measured.dims if dim != "scheme"]).values
    return forecast.isel(scheme=counts == counts.max())


def best_of(forecast: xr.Dataset) -> xr.DataArray:
    """The lowest error. A method tried on a few pixels may win by luck, so must win clearly."""
    errors = worst(forecast["error"])
    choice = lowest(errors.where(~forecast["sampled"], errors / WORTH_A_CHANGE))
    return errors.sel({dim: choice[dim].item() for dim in errors.dims})


def worst(errors: xr.DataArray) -> xr.DataArray:
    """The largest over the components that are measured, since a target holds for each."""
    return errors.fillna(-1).max("component").where(lambda largest: largest >= 0)


def lowest(errors: xr.DataArray) -> xr.DataArray:
    """The lowest value, with the coordinates at which it lies."""
    return errors[np.unravel_index(np.nanargmin(errors.values), errors.shape)]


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
