"""Each pipeline's scores on a scene."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from subnyquist.core.errors import naming
from subnyquist.core.paper import ideal_uncertainty
from subnyquist.demodulators.interface import Method
from subnyquist.execution.scores import mean_square
from subnyquist.execution.trials import Trials
from subnyquist.experiments.stages.contenders import Contender

SCORES = ["ratio", "ratio_error", "coverage", "scored", "realisations"]
VARIABLES = {
    "pipeline": ("method, after alignment if its name begins with aligned_", None),
    "bin": ("pixels along each side of the squares over which results are averaged", "1"),
    "ratio": ("rms error of Q, U and V, over ideal; NaN where it was not run", "1"),
    "realisations": ("realisations of the seeing behind the ratio", "1"),
    "scored": ("fraction of the pixels that were scored", "1"),
}


def score(
    trial: Trials,
    contenders: Sequence[Contender],
    pipelines: Mapping[str, Method],
    *,
    snrs: Sequence[float],
    exposures: int,
    sample: int,
    bins: Sequence[int] = (1,),
) -> Iterator[dict[str, Any]]:
    """The scores of one realisation: a row for each scheme, S/N, pipeline and size of bin.

    `square` is the mean square error of Q, U and V over that of the ideal. A bin of n pixels has
    n times the photons, and so an ideal that is √n times smaller.
    """
    for contender in contenders:
        by_snr = trial.observe(contender.rows(*trial.numbers), *map(contender.camera, snrs))
        for snr, simulated in zip(snrs, by_snr, strict=True):
            ideal = ideal_uncertainty(snr, exposures)
            for name, method in pipelines.items():
                with naming(f"{name} with the scheme {contender.name}"):
                    errors = simulated.errors(method, sample).isel(component=slice(1, None))
                residual = errors["residual"]
                row = {
                    "scheme": contender.name,
                    "snr": snr,
                    "pipeline": name,
                    "coverage": errors["covered"].mean().item(),
                    "scored": int(residual[..., 0].count()) / simulated.seen.stokes[..., 0].size,
                }
                for side in bins:
                    pixels = side * min(side, residual.sizes.get("x", 1))  # a slit is one wide
                    square = pixels * mean_square(residual, side).mean() / ideal**2
                    yield row | {"bin": side, "square": square}


def ratios(rows: list[dict], **labels: Sequence) -> xr.Dataset:
    """`SCORES` over all the realisations among the `rows` that `score` gave.

    `labels` has the dimensions in order, with the values of each. A point with no rows is NaN.
    All pixels share a realisation's seeing, so only the realisations' scatter gives an error.
    """
    points = pd.DataFrame(rows, columns=[*labels, "square", "coverage", "scored"]).groupby(
        [*labels]
    )
    table = points.mean().astype(float)
    table["ratio"] = table.pop("square") ** 0.5
    table["ratio_error"] = points["square"].sem() / (2 * table["ratio"])
    table["realisations"] = points.size()
    summary = table.to_xarray().reindex(labels)
    return summary.assign(summary[["coverage", "scored", "realisations"]].isel(bin=0, drop=True))
