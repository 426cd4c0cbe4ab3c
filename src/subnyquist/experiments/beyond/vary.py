"""The Monte Carlo, repeated for each value of one of its settings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from subnyquist.core.descriptions import describe
from subnyquist.demodulators.sparse import Sparse
from subnyquist.execution.trials import method_for
from subnyquist.experiments.stages import ratios, seeing
from subnyquist.experiments.stages.observing import observe
from subnyquist.experiments.stages.recovery import recover
from subnyquist.physics.seeing import Source


def measure(
    modulations: Sequence[xr.Dataset],
    *,
    snr: Sequence[float],
    photons: float,
    methods: Sequence[str],
    sparse: Mapping[str, Any],
    source: Source | None,
    periodic: bool,
    replicates: int,
    seed: int,
    trials: int,
    timing: Mapping[str, float],
    **light: Any,
) -> xr.Dataset:
    """The ratios at one value, by scheme, method, S/N and component.

    `snr` is that of the config's own exposure, and an exposure here has `photons` times as many
    photons. So the flux stays, and the ideal counts all the photons.
    """
    common: dict[str, Any] = {"seed": seed, "trials": trials, "timing": timing}
    air = seeing.generate(source=source, periodic=periodic, **common)
    observations = [
        observe(air, modulations, snr=each * math.sqrt(photons), **common, **light) for each in snr
    ]
    summaries = []
    for name in methods:
        method = Sparse(**sparse) if name == "sparse" else method_for(name, source)
        recoveries = [recover(method, each) for each in observations]
        summary = ratios.summarise(recoveries, replicates=replicates, seed=seed)
        summaries.append(summary[["ratio", "ratio_error", "polarized", "polarized_error"]])
    point = xr.concat(summaries, "demodulator", "all", "minimal", "override").drop_vars("threshold")
    return describe(point.assign_coords(demodulator=methods, snr=snr), {}).drop_attrs(deep=False)


def summarise(
    points: Sequence[xr.Dataset], *, key: str, values: Sequence[float], unit: str, **unvaried: Any
) -> xr.Dataset:
    """The `points`, which `measure` gave for the `values` of the config's `key`.

    `unvaried` is the config's own seed and clock, which the file records in place of a point's.
    """
    summary = xr.concat(points, "value").assign_coords(value=values).drop_attrs(deep=False)
    summary = summary.transpose("scheme", "demodulator", "value", "snr", "component")
    return describe(summary, {"value": (key, unit)}).assign_attrs(key=key)
