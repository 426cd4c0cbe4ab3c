"""How much of the seeing is recovered at each frequency (claim 6)."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from subnyquist.config.fields import Points, Section, Trials
from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import describe
from subnyquist.experiments.common.experiment import Step
from subnyquist.experiments.common.resampling import bootstrap
from subnyquist.experiments.stages.seeing import step_time_of
from subnyquist.experiments.stages.sparse_experiment import SparseExperiment
from subnyquist.experiments.stages.spectra import INACTIVE, transform

REPLICATES = 200
VARIABLES = {
    "coherence": ("squared coherence of the recovered with the true seeing", "1"),
    "band_coherence": ("mean of coherence over the band", "1"),
    "correlation": ("median correlation of the recovered with the true seeing", "1"),
    "band": ("below the camera's Nyquist frequency, the octave above, or the top octave", None),
    "band_low": ("lower edge of the band", "Hz"),
    "band_high": ("upper edge of the band", "Hz"),
}


class Settings(Section):
    snr: Points
    trials: Trials


class Coherence(SparseExperiment[Settings]):
    name = section = seeing_set = "coherence"
    Settings = Settings
    numbers = ("band_coherence", "correlation")
    figures = ("coherence",)

    def trials(self) -> int:
        return self.settings.trials

    def snrs(self) -> list[float]:
        return [*self.settings.snr, math.inf]

    def summary(self) -> Step:
        inputs = {"seeing": "seeing/coherence", "recoveries": self.recoveries(self.snrs())}
        return Step(summarise, self.shared("seed"), inputs)


EXPERIMENT = Coherence


def summarise(seeing: xr.Dataset, recoveries: Sequence[xr.Dataset], *, seed: int) -> xr.Dataset:
    """Squared coherence of recovered and true seeing: the share of the power that is recovered.

    `band_coherence` averages it below the camera's Nyquist frequency, in the octave above that,
    and in the top octave that the modulator's steps can resolve.
    """
    frequency, step_time = seeing["frequency"].values, step_time_of(seeing)
    truth = seeing["seeing"].values[:, 0]
    nyquist = frequency[-1] / recoveries[0].attrs["per_exposure"]
    edges = np.array([[0, nyquist], [nyquist, 2 * nyquist], [frequency[-1] / 2, frequency[-1]]])
    edges = np.minimum(edges, frequency[[-2, -1]])
    bands = (frequency > edges[:, :1]) & (frequency <= edges[:, 1:])
    true = transform(truth, step_time)

    def point(recovery: xr.Dataset) -> xr.Dataset:
        recovered = recovery["seeing"].values[0]
        found = transform(recovered, step_time)
        found[np.abs(found) < INACTIVE] = 0
        cross, own, other = found * true.conj(), np.abs(found) ** 2, np.abs(true) ** 2

        def curve(trials: np.ndarray) -> Floats:
            product = own[trials].sum(axis=0) * other[trials].sum(axis=0)
            return np.abs(cross[trials].sum(axis=0)) ** 2 / (product + 1e-300)

        whole = curve(np.arange(len(truth)))
        drawn = bootstrap(curve, recovery["played"].values, REPLICATES, seed)
        return xr.Dataset(
            {
                "coherence": ("frequency", whole),
                "band_coherence": ("band", bands @ whole / bands.sum(axis=1)),
                "band_coherence_error": ("band", np.std(drawn @ bands.T / bands.sum(axis=1), 0)),
                "correlation": np.median(np.mean(recovered * truth, axis=1)),
            }
        ).expand_dims(snr=[float(recovery["snr"])])

    summary = xr.concat([point(recovery) for recovery in recoveries], "snr").sortby("snr")
    summary = summary.assign_coords(
        frequency=seeing["frequency"],
        band=["resolved", "beyond", "top"],
        band_low=("band", edges[:, 0]),
        band_high=("band", edges[:, 1]),
    )
    return describe(summary, VARIABLES).assign_attrs(camera_nyquist=nyquist, trials=len(truth))
