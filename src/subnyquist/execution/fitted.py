"""What a result has fitted: each quantity with its error, and the counts that it predicts."""

import math
import operator

import numpy as np
import xarray as xr

from subnyquist.core import blocks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.flags import labels
from subnyquist.execution.driver import Request
from subnyquist.execution.solving import prepare
from subnyquist.execution.tasks import reader
from subnyquist.physics.light import LinearLight
from subnyquist.physics.modulator import by_exposure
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
    stokes = result["stokes"].values.reshape(1, -1)
    for dim, size in {"step": timing.steps, "component": observation.rows.shape[-1]}.items():
        if result.sizes.get(dim, size) != size:
            raise InputError(f"the result is not this observation's: their {dim}s differ in number")
    seeing = np.zeros((1, 1, timing.steps))
    c = np.zeros_like(stokes)
    if "seeing" in result:
        seeing = result["seeing"].values.reshape(seeing.shape)
        c = np.nan_to_num(result["beta"].values.reshape(1, -1)) * stokes
    if "mueller" in result.attrs:  # the modulator saw the light behind the optics
        stokes, c = np.array([stokes, c]) @ np.reshape(result.attrs["mueller"], (c.size, -1)).T
    ratio = result["gain_ratio"].item() if "gain_ratio" in result else 1
    gains = np.array([2 * ratio, 2]) / (ratio + 1)
    light = LinearLight(stokes, c[:, None], stokes[0, 0])
    model = light.expose(seeing, by_exposure(observation.rows, timing)).signal[0] * gains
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
        fit["seeing"] = ("step", seeing[0, 0])
        fit.coords["step_centre"] = ("step", (np.arange(timing.steps) + 0.5) * timing.step_time)
    if not result["usable"].item():
        fit.attrs["warning"] = f"not usable: {labels(result['flag'].item())}"
    return fit


def _sound_counts(request: Request) -> Floats:
    """(exposure, beam), with NaN in the frames that the method leaves out."""
    method, observation, sizes = request.method, request.observation, request.pixel_sizes
    channels = Channels(observation.rows, observation.timing)
    piece = reader(method, observation, sizes, request.bins, operator.call)(
        blocks.whole([1] * len(sizes))
    )
    batch = prepare(method, channels, piece, screened=True).batch
    sound = solve_without_outliers(method, channels, batch)[1] if len(batch) else False
    return np.where(np.reshape(sound, (-1, 1)), piece.counts.reshape(-1, 2), np.nan)
