"""What a result has fitted: each quantity with its error, and the counts that it predicts."""

import numpy as np
import xarray as xr

from subnyquist.core import blocks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.demodulators.flags import labels
from subnyquist.demodulators.interface import Method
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


def fitted_channels(method: Method, observation: Observation, result: xr.Dataset) -> xr.Dataset:
    """One pixel's half-sum and half-difference, as observed and as fitted, by exposure.

    A result holds one axis of motion, so a second one stays in the residual. Frames that
    `method` leaves out are NaN.
    """
    timing, stokes = observation.timing, result["stokes"].values.reshape(1, -1)
    seeing, c = np.zeros((1, 1, timing.steps)), np.zeros_like(stokes)
    if "seeing" in result:
        seeing = result["seeing"].values.reshape(seeing.shape)
        c = np.nan_to_num(result["beta"].values.reshape(1, -1)) * stokes
    ratio = result["gain_ratio"].item() if "gain_ratio" in result else 1
    gains = np.array([2 * ratio, 2]) / (ratio + 1)
    light = LinearLight(stokes, c[:, None], stokes[0, 0])
    model = light.expose(seeing, by_exposure(observation.rows, timing)).signal[0] * gains
    counts = _sound_counts(method, observation)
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


def _sound_counts(method: Method, observation: Observation) -> Floats:
    job = Job.of(method, observation)
    counts, error = read_pieces(job, observation, blocks.whole([1] * len(job.sizes)))[0].pixels()
    sound, _ = sound_frames(job.method, job.solvers[0].channels, counts, error)
    return np.where(sound[0, :, None], counts[0], np.nan)
