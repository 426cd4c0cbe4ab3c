"""What a Monte Carlo as small as the paper's finds: 50 trials, all on one sequence (claim 11)."""

import numpy as np
import xarray as xr

from subnyquist.core import paper
from subnyquist.core.descriptions import describe
from subnyquist.core.seeds import stream
from subnyquist.experiments.stages import ratios
from subnyquist.experiments.stages.resampling import with_errors

RUNS = 200
"""Drawn from each sequence's trials."""
VARIABLES = {
    "run_ratio": ("percentile of polarized, over runs of 50 trials on one sequence", "1"),
    "percentile": ("percentile", "%"),
    "share": ("fraction of those runs whose ratio is the limit or less", "1"),
    "limit": ("the paper's ratio, and the most that rounds to it", "1"),
}


def summarise(recovery: xr.Dataset, *, replicates: int, seed: int) -> xr.Dataset:
    """The ratio from all the trials, and how it scatters between runs of the paper's size."""
    summary = ratios.summarise([recovery], replicates=replicates, seed=seed)
    errors = ratios.residuals_of(recovery)[0] / summary["ideal"].item()
    played = recovery["played"].values
    rng = stream(seed, "short runs")
    runs = []
    for sequence in np.unique(played):
        trials = np.tile(np.flatnonzero(played == sequence), (RUNS, 1))
        chosen = rng.permuted(trials, axis=1)[:, : paper.TRIALS]
        runs.append(ratios.polarized(ratios.half_width(errors[chosen])))

    limits = [paper.RATIO_HIGH_SNR, paper.RATIO_HIGH_SNR + 0.5]
    percentiles = [16, 50, 84]
    shares = np.mean(np.array(runs)[..., None] <= limits, axis=1)
    statistics = {"share": lambda some: shares[some].mean(axis=0)}
    summary = summary.assign(with_errors(statistics, ("limit",), np.arange(len(runs)), seed))
    summary["run_ratio"] = "percentile", np.percentile(runs, percentiles)
    return describe(summary.assign_coords(limit=limits, percentile=percentiles), VARIABLES)
