"""How much of the seeing is recovered at each frequency (claim 6)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import describe
from subnyquist.experiments.stages.resampling import with_errors
from subnyquist.experiments.stages.seeing import amplitudes, true_series

VARIABLES = {
    "coherence": ("squared coherence of the recovered with the true seeing", "1"),
    "band_coherence": ("mean of coherence over the band", "1"),
    "correlation": ("median correlation of the recovered with the true seeing", "1"),
    "band": ("below the camera's Nyquist frequency; the octave above; the rest; its top", None),
    "band_low": ("lower edge of the band", "Hz"),
    "band_high": ("upper edge of the band", "Hz"),
}


def summarise(seeing: xr.Dataset, recoveries: Sequence[xr.Dataset], *, seed: int) -> xr.Dataset:
    """Squared coherence of recovered and true seeing: the share of the power that is recovered.

    `band_coherence` averages it below the camera's Nyquist frequency, in the octave above that,
    over all higher frequencies, and in the top octave that the modulator's steps can resolve.
    """
    frequency = seeing["frequency"].values
    nyquist = frequency[-1] / recoveries[0].per_exposure
    highest = frequency[-1]
    low = np.minimum([0, nyquist, 2 * nyquist, highest / 2], frequency[-2])
    high = np.minimum([nyquist, 2 * nyquist, highest, highest], highest)
    bands = (frequency > low[:, None]) & (frequency <= high[:, None])
    averages = bands / bands.sum(axis=1, keepdims=True)

    points = [_point(seeing, recovery, averages, seed) for recovery in recoveries]
    summary = xr.concat(points, "snr", "all", "all").assign_coords(
        frequency=frequency,
        band=["resolved", "beyond", "higher", "top"],
        band_low=("band", low),
        band_high=("band", high),
    )
    trials = seeing.sizes["trial"]
    return describe(summary, VARIABLES).assign_attrs(camera_nyquist=nyquist, trials=trials)


def _point(seeing: xr.Dataset, recovery: xr.Dataset, averages: Floats, seed: int) -> xr.Dataset:
    """The coherence at one S/N. `averages` (band, frequency) takes the mean over each band."""
    truth = true_series(seeing)
    recovered = recovery["seeing"].values[0]
    true = amplitudes(truth, seeing)
    found = amplitudes(recovered, seeing)
    cross = found * true.conj()
    found_power = np.abs(found) ** 2
    true_power = np.abs(true) ** 2

    def coherence(some: np.ndarray) -> Floats:
        """|Σ x y*|² / (Σ|x|² Σ|y|²) over `some` trials, for recovered x and true y.

        Each trial's product with itself is left out of both, since those give 1/n by chance.
        """
        drawn = np.bincount(some, minlength=len(truth))
        chance = drawn**2 @ (found_power * true_power)
        power = (drawn @ found_power) * (drawn @ true_power)
        return (np.abs(drawn @ cross) ** 2 - chance) / (power - chance + 1e-300)

    statistics = {"band_coherence": lambda some: averages @ coherence(some)}
    point = xr.Dataset(with_errors(statistics, ("band",), recovery["played"].values, seed))
    point["coherence"] = "frequency", coherence(np.arange(len(truth)))
    point["correlation"] = np.median(np.mean(recovered * truth, axis=1))
    return point.assign_coords(snr=recovery["snr"].values, threshold=recovery["threshold"].values)
