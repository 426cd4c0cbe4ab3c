"""What a result has fitted: each quantity with its error, and the counts that it predicts."""

import math

import numpy as np
import xarray as xr

from subnyquist.core import blocks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.demodulators.flags import labels
from subnyquist.execution.job import Job
from subnyquist.execution.tasks import read_pieces
from subnyquist.observation.dataset import Observation
from subnyquist.physics.light import LinearLight
from subnyquist.physics.modulator import by_exposure
from subnyquist.screening.screen import sound_frames


def value_and_error(result: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray | None]:
    """A Stokes parameter by its label, or a variable of `polarization` by its name."""
    if name in COMPONENTS:
        result, name = result.sel(component=name), "stokes"
    return result[name], result.get(f"{name}_error")


def fitted_channels(job: Job, observation: Observation, result: xr.Dataset) -> xr.Dataset:
    """One pixel's half-sum and half-difference, as observed and as fitted, by exposure.

    A result holds one axis of motion, so a second one stays in the residual. Frames that the
    method leaves out are NaN.
    """
    if math.prod(job.sizes.values()) > 1:
        raise InputError("the result is of one pixel, so select that pixel of the observation too")
    timing, stokes = observation.timing, result["stokes"].values.reshape(1, -1)
    for dim, size in {"step": timing.steps, "component": observation.rows.shape[-1]}.items():
        if result.sizes.get(dim, size) != size:
            raise InputError(f"the result is not this observation's: their {dim}s differ in number")
    seeing, c = np.zeros((1, 1, timing.steps)), np.zeros_like(stokes)
    if "seeing" in result:
        seeing = result["seeing"].values.reshape(seeing.shape)
        c = np.nan_to_num(result["beta"].values.reshape(1, -1)) * stokes
    if "mueller" in result.attrs:  # the modulator saw the light behind the optics
        stokes, c = np.array([stokes, c]) @ np.reshape(result.attrs["mueller"], (c.size, -1)).T
    ratio = result["gain_ratio"].item() if "gain_ratio" in result else 1
    gains = np.array([2 * ratio, 2]) / (ratio + 1)
    light = LinearLight(stokes, c[:, None], stokes[0, 0])
    model = light.expose(seeing, by_exposure(observation.rows, timing)).signal[0] * gains
    counts = _sound_counts(job, observation)
    halves, dims = np.array([[1, 1], [1, -1]]) / 2, ("exposure", "channel")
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


def _sound_counts(job: Job, observation: Observation) -> Floats:
    (piece,) = read_pieces(job, observation, blocks.whole([1] * len(job.sizes)))
    ((counts, error),) = job.solvers[0].read(piece.counts, piece.error)
    sound, _ = sound_frames(job.method, job.solvers[0].channels, counts, error)
    return np.where(sound[0, :, None], counts[0], np.nan)
