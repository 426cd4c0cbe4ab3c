"""Each pipeline's scores on a scene."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import naming
from subnyquist.demodulators.interface import Method
from subnyquist.execution.trials import Trials, coverage, mean_square
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.experiments.stages.ratios import ideal_uncertainty

SCORES = ["ratio", "ratio_error", "coverage", "scored", "realisations"]
VARIABLES = {
    "pipeline": ("method, after alignment if its name begins with aligned_", None),
    "bin": ("pixels along each side of the squares over which results are averaged", "1"),
    "ratio": ("rms error of Q, U and V, over ideal; NaN where it was not run", "1"),
    "ideal": ("ideal uncertainty of one pixel, 1 / (snr sqrt(exposures))", RELATIVE),
    "coverage": ("fraction of values whose 1-sigma interval holds the truth", "1"),
    "realisations": ("realisations of the seeing behind the ratio", "1"),
    "scored": ("fraction of the pixels that were scored", "1"),
}


def score(
    trials: Trials,
    contenders: Sequence[Contender],
    pipelines: Mapping[str, Method],
    *,
    snrs: Sequence[float],
    sample: int,
    bins: Sequence[int] = (1,),
) -> xr.Dataset:
    """One realisation, by scheme, S/N and pipeline. A bin's error is scaled to one pixel's."""
    shape = (len(contenders), len(snrs), len(pipelines))
    squares = np.empty((*shape, len(bins)))
    covered, scored = np.empty((2, *shape))
    for c, contender in enumerate(contenders):
        rows = contender.rows(trials.numbers[0])
        cameras = map(contender.camera, snrs)
        for s, simulated in enumerate(trials.observe(rows, *cameras)):
            for p, (name, method) in enumerate(pipelines.items()):
                with naming(f"{name} with the scheme {contender.name}"):
                    errors = simulated.errors(method, sample).isel(component=slice(1, None))
                residual = errors["residual"]
                pixels = [side * min(side, residual.sizes.get("x", 1)) for side in bins]
                squares[c, s, p] = [mean_square(residual, side).mean() for side in bins]
                squares[c, s, p] *= pixels
                covered[c, s, p] = coverage(errors).mean()
                scored[c, s, p] = residual[..., 0].count() / simulated.seen.stokes[..., 0].size
    dims = ("scheme", "snr", "pipeline")
    return xr.Dataset(
        {
            "squares": ((*dims, "bin"), squares),
            "coverage": (dims, covered),
            "scored": (dims, scored),
        },
        {
            "scheme": [contender.name for contender in contenders],
            "snr": list(snrs),
            "pipeline": list(pipelines),
            "bin": list(bins),
        },
    )


def ratios(scores: Sequence[xr.Dataset], exposures: int) -> xr.Dataset:
    """Over the realisations in which each pipeline was scored, with errors from their scatter.

    All pixels share a realisation's seeing, so only that scatter gives an error.
    """
    every = xr.concat(scores, "realisation", join="outer").sel(scores[0].indexes)
    ideal = ideal_uncertainty(every["snr"], exposures)
    summary = every.mean("realisation")
    squares = every["squares"]
    rms = summary["squares"] ** 0.5
    summary["realisations"] = every["scored"].count("realisation")
    freedom = summary["realisations"] - 1
    error = ((squares - rms**2) ** 2).mean("realisation") ** 0.5 / (2 * rms * freedom**0.5)
    summary = summary.assign(ratio=rms / ideal, ratio_error=error / ideal, ideal=ideal)
    return describe(summary.drop_vars("squares"), VARIABLES)
