"""A forecast's dataset, and its table."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.forecasting.settings import ForecastSettings

COLUMNS = ("scheme", "frame_time", "demodulator", "component")
DESCRIPTIONS = {
    "error": ("rms error of one pixel", RELATIVE),
    "photon_error": ("its part from photon and read noise", RELATIVE),
    "seeing_error": ("its part from the seeing", RELATIVE),
    "seeing_scatter": ("standard error of seeing_error, from the realisations", RELATIVE),
    "binned_error": ("rms error of the mean over a bin", RELATIVE),
    "binned_seeing_error": ("its part from the seeing", RELATIVE),
    "bin": ("pixels along each side of a bin, or along a slit", "1"),
    "binned_pixels": ("pixels in a bin", "1"),
    "frame_time": ("time from one frame to the next", "s"),
    "simulated_frames": ("frames in one realisation", "1"),
    "realisations": ("number of realisations of the seeing", "1"),
    "motion": ("rms image motion on each axis over one realisation", "arcsec"),
}


def summarise(schemes: Iterable[xr.Dataset], settings: ForecastSettings) -> xr.Dataset:
    """Errors in units of the mean I, by scheme, frame time, method, component and bin."""
    forecast = xr.concat(list(schemes), "scheme", "all", "minimal", "override", join="exact")
    pixels = forecast["bin"] ** (1 if settings.slit else 2)
    seeing = forecast["binned_seeing_error"]
    forecast["binned_error"] = np.sqrt(seeing**2 + forecast["photon_error"] ** 2 / pixels)
    forecast["error"] = forecast["binned_error"].sel(bin=1, drop=True)
    forecast["seeing_error"] = seeing.sel(bin=1, drop=True)
    forecast = describe(forecast.assign_coords(binned_pixels=pixels), DESCRIPTIONS)
    return forecast.assign_attrs(forecast_settings=settings.model_dump_json())


def settings_of(forecast: xr.Dataset) -> ForecastSettings:
    return ForecastSettings.model_validate_json(forecast.attrs["forecast_settings"])


def csv(forecast: xr.Dataset) -> str:
    """A row for each component that a scheme measures."""
    table = forecast[["error", "photon_error"]].reset_coords(drop=True).to_dataframe(COLUMNS)
    table = table.dropna(subset="photon_error").map("{:.4e}".format)
    table = table.reset_index().rename(columns={"demodulator": "method"})
    return str(table.to_csv(index=False, lineterminator="\n"))
