"""The ratio to ideal with λ chosen for each S/N, as the paper advises (claims 10 and 11).

The λ is the best of the λ grid. Choosing it takes the truth, so it is scored on other trials.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.config.fields import Section
from subnyquist.core.descriptions import describe
from subnyquist.core.seeds import stream
from subnyquist.experiments.common.experiment import Experiment, Part, Step, spelled
from subnyquist.experiments.stages import ratios, seeing
from subnyquist.experiments.stages.observing import observe_schemes
from subnyquist.experiments.stages.recovery import recover
from subnyquist.physics.seeing import Source

VARIABLES = {
    "threshold": ("lambda with the least error of Q, U and V on the lambda grid's trials", "1"),
    "at_edge": ("1 if that is the grid's least or greatest, so a better one may lie beyond", "1"),
}


class ChosenLambda(Experiment[Section]):
    name = "chosen_lambda"
    part = Part.DIFFERENCES
    in_verdicts = True
    numbers = ("polarized", "polarized_error", "threshold")

    def steps(self) -> dict[str, Step]:
        monte_carlo = self.config["monte_carlo"]
        settings = (
            self.shared("seed", "stokes", "beta", "timing")
            | {"source": self.seeing_table(), "periodic": self.study.seeing.periodic}
            | {"trials": monte_carlo["trials"], "noise": monte_carlo["noise"]}
            | {"iterations": self.study.sparse.iterations}
        )
        points = [f"snr_{spelled(snr)}" for snr in monte_carlo["snr"]]
        return {
            f"recoveries/chosen_lambda/{point}": Step(
                recover_afresh,
                settings,
                {"grid": f"recoveries/lambda_grid/{point}", "modulation": "modulation/flc_uniform"},
            )
            for point in points
        }

    def summary(self) -> Step:
        settings = self.shared("seed") | {"replicates": self.config["monte_carlo"]["bootstrap"]}
        return Step(summarise, settings, {"recoveries": list(self.steps())})


EXPERIMENT = ChosenLambda


def recover_afresh(
    grid: xr.Dataset,
    modulation: xr.Dataset,
    *,
    seed: int,
    trials: int,
    timing: Mapping[str, float],
    source: Source | None,
    periodic: bool,
    iterations: int,
    **light: Any,
) -> xr.Dataset:
    """New seeing and new noise at the S/N of `grid`, recovered at the λ that did best in it."""
    thresholds = grid["threshold"].values
    errors = ratios.errors_of(grid.isel(case=0).transpose("threshold", ...))
    best = int(np.argmin(ratios.polarized(ratios.half_width(errors))))

    fresh_seed = int(stream(seed, "chosen_lambda").integers(2**63))
    fresh: dict[str, Any] = {"seed": fresh_seed, "trials": trials, "timing": timing}
    observations = observe_schemes(
        seeing=seeing.generate(source=source, periodic=periodic, **fresh),
        modulations=[modulation],
        schemes=[modulation.attrs["scheme"]],
        snr=float(grid["snr"]),
        **fresh,
        **light,
    )
    recovery = recover(observations, threshold=float(thresholds[best]), iterations=iterations)
    return describe(recovery.assign(at_edge=int(best in (0, len(thresholds) - 1))), VARIABLES)


def summarise(recoveries: Sequence[xr.Dataset], *, replicates: int, seed: int) -> xr.Dataset:
    """As the Monte Carlo's summary, with each S/N's λ. The recoveries are in order of S/N."""
    summary = ratios.summarise(recoveries, replicates=replicates, seed=seed)
    del summary.attrs["threshold"], summary.attrs["conditions"]
    for name in VARIABLES:
        summary[name] = ("snr", [recovery[name].item() for recovery in recoveries])
    return describe(summary, VARIABLES)
