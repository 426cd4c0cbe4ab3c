"""What a result has fitted: each quantity with its error, and the counts that it predicts."""

import math
import operator

import numpy as np
import xarray as xr

from subnyquist.core import blocks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.demodulators.flags import labels
from subnyquist.execution.reader import Reader
from subnyquist.execution.request import Request
from subnyquist.execution.solving import prepare
from subnyquist.execution.survey import Survey
from subnyquist.screening.screen import solve_without_outliers


def value_and_error(result: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray | None]:
    """A Stokes parameter by its label, or a variable of `polarization` by its name."""
    if name in COMPONENTS:
        result = result.sel(component=name)
        name = "stokes"
    return result[name], result.get(f"{name}_error")


def fitted_channels(request: Request, result: xr.Dataset) -> xr.Dataset:
    """One pixel's half-sum and half-difference, as observed and as fitted, by exposure.

    A result holds one axis of motion, so a second one stays in the residual. Frames that the
    method leaves out are NaN.
    """
    observation = request.observation
    if math.prod(request.pixel_sizes.values()) > 1:
        raise InputError("the result is of one pixel, so select that pixel of the observation too")
    timing = observation.timing
    for dim, size in {"step": timing.steps, "component": request.channels.components}.items():
        if result.sizes.get(dim, size) != size:
            raise InputError(f"the result is not this observation's: their {dim}s differ in number")

    light = np.tile(result["stokes"].values.ravel(), (timing.steps, 1))
    if "seeing" in result:
        light *= 1 + np.nan_to_num(np.outer(result["seeing"], result["beta"]))
    if "mueller" in result.attrs:  # the modulator saw the light behind the optics
        light = light @ np.reshape(result.attrs["mueller"], (light.shape[1], -1)).T
    ratio = np.mean(result.get("gain_ratio", 1)).item()
    beams = np.vecdot(observation.rows, light[:, None]) * [2 * ratio, 2] / (ratio + 1)
    model = beams.reshape(timing.exposures, -1, 2).mean(axis=1)

    counts = _sound_counts(request)
    halves = np.array([[1, 1], [1, -1]]) / 2
    dims = ("exposure", "channel")
    fit = xr.Dataset(
        {"observed": (dims, counts @ halves), "model": (dims, model @ halves)},
        coords={
            "time": ("exposure", (np.arange(timing.exposures) + 0.5) * timing.exposure_time),
            "channel": ["half-sum", "half-difference"],
        },
    )
    fit["residual"] = fit["observed"] - fit["model"]
    if "seeing" in result:
        fit["seeing"] = ("step", result["seeing"].values.ravel())
        fit.coords["step_centre"] = ("step", (np.arange(timing.steps) + 0.5) * timing.step_time)
    if not result["usable"].item():
        fit.attrs["warning"] = f"not usable: {labels(result['flag'].item())}"
    return fit


def _sound_counts(request: Request) -> Floats:
    """(exposure, beam), with NaN in the frames that the method leaves out."""
    method = request.method
    channels = request.channels
    box = blocks.whole(request.axes.values())
    reader = Reader(request, operator.call)
    piece = reader.read(box, Survey(reader).faults(None, box))
    batch = prepare(method, channels, piece, screened=True)[0].batch
    sound = solve_without_outliers(method, channels, batch)[1] if len(batch) else False
    return np.where(np.reshape(sound, (-1, 1)), piece.counts.reshape(-1, 2), np.nan)
