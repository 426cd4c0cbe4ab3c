"""What a comparison measures the methods against. These are given the truth."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE
from subnyquist.demodulators.bound import bound
from subnyquist.execution.trials import Simulated
from subnyquist.physics.efficiency import beam_efficiency
from subnyquist.physics.modulator import by_exposure
from subnyquist.physics.spectrum import Spectrum

VARIABLES = {
    "bound_variance": ("least variance of an unbiased demodulator", f"({RELATIVE})^2"),
    "noise_variance": ("variance that the noise leaves in least squares", f"({RELATIVE})^2"),
    "floor_variance": ("variance that the noise leaves an ideal modulator", f"({RELATIVE})^2"),
    "crosstalk": ("error that seeing alone leaves in least squares", RELATIVE),
    "single_beam_crosstalk": ("crosstalk with one beam", RELATIVE),
    "efficiency": ("polarimetric efficiency of one beam", "1"),
}


def yardsticks(by_snr: Sequence[Simulated], spectrum: Spectrum, c: Floats) -> xr.Dataset:
    """For one pixel's trials at each S/N, whose light changes by `c` (trial, axis, component).

    An ideal modulator shares each frame's weight 1/σ² equally among the n polarized parameters,
    which leaves each the variance n / Σ 1/σ². With photon noise, dim frames weigh more.
    """
    first = by_snr[0]
    rows = first.rows
    timing = first.timing
    intensity = first.trials.light.intensity
    signal = first.seen.signal / intensity
    truth = first.seen.stokes / intensity
    noise = np.array(
        [np.broadcast_to(np.asarray(each.seen.error), signal.shape) for each in by_snr]
    )
    stacked = np.concatenate([c] * len(noise)), np.concatenate(noise)  # one set-up serves them all
    least = np.einsum("pkk->pk", bound(rows, timing, spectrum, *stacked)) / intensity**2
    by_frame = (noise / intensity).reshape(*noise.shape[:2], -1) ** 2
    weight = np.sum(1 / by_frame, axis=-1)
    one_beam = np.linalg.pinv(by_exposure(rows, timing).mean(axis=1)[:, 0])
    efficiency = beam_efficiency(rows[:, 0], timing.per_exposure)
    dims = ("trial", "component")
    return xr.Dataset(
        {
            "bound_variance": (("snr", *dims), least.reshape(-1, *truth.shape)),
            "noise_variance": (("snr", *dims), by_frame @ first.inverse.T**2),
            "floor_variance": (("snr", "trial"), (rows.shape[-1] - 1) / weight),
            "crosstalk": (dims, first.least_squares(signal) - truth),
            "single_beam_crosstalk": (dims, signal[..., 0] @ one_beam.T - truth),
            "efficiency": ("component", efficiency),
        }
    )
