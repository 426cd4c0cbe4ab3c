"""The schemes through turbulence, with adaptive optics and without, in long series and short."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from subnyquist.core.descriptions import describe
from subnyquist.execution.trials import Trials, method_for
from subnyquist.experiments.stages import scene_scores
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.timing import Timing
from subnyquist.physics.turbulence import Turbulence

VARIABLES = scene_scores.VARIABLES | {
    "ao_modes": ("Zernike modes that adaptive optics corrects; 0 is none", "1"),
    "exposures": ("exposures in the series", "1"),
}


def measure(
    *,
    file: Any,
    middle: int | None,
    air: Mapping[str, Any],
    exposures: Sequence[int],
    snr: Sequence[float],
    bins: Sequence[int],
    schemes: Sequence[str],
    methods: Sequence[str],
    sample: int,
    realisations: int,
    short_realisations: int,
    headline_realisations: int,
    timing: Mapping[str, float],
    seed: int,
) -> xr.Dataset:
    """The ratios for each length of series.

    Least squares scatters most between realisations and costs least. So in the longest series, and
    with the last scheme, it alone goes on to `headline_realisations`. A series that is too short
    for a scheme or a method is NaN.
    """
    scene = file.scene.at_first_wavelength(middle)
    turbulence = Turbulence(pixel=scene.pixel, **air)
    least_squares = method_for("linear", reject_outliers=False)  # which halves its cost
    chosen = {name: least_squares if name == "linear" else method_for(name) for name in methods}
    longest = Timing.from_seconds(duration=max(exposures) * timing["exposure_time"], **timing)
    sequences = max(realisations, short_realisations)
    whole = [Contender.of(scheme_named(name), longest, seed, sequences) for name in schemes]
    rows: list[dict] = []
    for length in exposures:
        clock = replace(longest, exposures=length)
        contenders = [contender.first(clock.steps) for contender in whole]
        contenders = list(filter(Contender.separates, contenders))
        able = {name: each for name, each in chosen.items() if each.least_exposures(4) <= length}
        count = realisations if clock == longest else short_realisations
        to_score = [(contenders, able)] * count
        if clock == longest and "linear" in chosen:
            headline = contenders[-1:], {"linear": least_squares}
            to_score += [headline] * (headline_realisations - count)
        for number, rivals in enumerate(to_score):
            motion = turbulence.draw(clock, seed=seed, trials=[number])
            trial = Trials(motion, turbulence.light(scene), seed, [number])
            scores = scene_scores.score(
                trial, *rivals, snrs=snr, exposures=length, sample=sample, bins=bins
            )
            rows += [row | {"exposures": length} for row in scores]
    point = scene_scores.ratios(
        rows, scheme=schemes, pipeline=methods, exposures=exposures, snr=snr, bin=bins
    )
    point = point.rename(pipeline="demodulator").assign_coords(ao_modes=air["ao_modes"])
    return describe(point, VARIABLES)


def summarise(points: Sequence[xr.Dataset], *, conditions: str) -> xr.Dataset:
    """The `points` that `measure` gave, one for each number of corrected modes."""
    summary = xr.concat(points, "ao_modes").transpose("scheme", "demodulator", ...)
    return summary.drop_attrs(deep=False).assign_attrs(conditions=conditions)
