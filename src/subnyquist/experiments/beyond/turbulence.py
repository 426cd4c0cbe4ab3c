"""The schemes through turbulence, with adaptive optics and without, in long series and short."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import xarray as xr
from pydantic import AfterValidator, Field

from subnyquist.config.fields import LIST, Counts, Points, Positive, Whole
from subnyquist.config.study import LEAST_EXPOSURES
from subnyquist.core.descriptions import describe
from subnyquist.core.errors import InputError, naming
from subnyquist.execution.trials import Trials, method_for
from subnyquist.experiments.common.experiment import Reader, Step
from subnyquist.experiments.stages import contenders, scene_scores
from subnyquist.experiments.stages.scene_scores import OnScene, Realisations, SceneSettings
from subnyquist.physics.timing import Timing
from subnyquist.physics.turbulence import Turbulence

TELESCOPE = {"r0", "aperture", "wavelength_nm"}
VARIABLES = scene_scores.VARIABLES | {
    "ao_modes": ("Zernike modes that adaptive optics corrects; 0 is none", "1"),
    "exposures": ("exposures in the series", "1"),
    "realisations": ("realisations of the turbulence behind each ratio", "1"),
    "demodulator": ("method", None),
}


class Settings(SceneSettings):
    r0: Positive
    aperture: Positive
    wavelength_nm: Positive
    ao_modes: Annotated[list[Annotated[Whole, Field(ge=0)]], *LIST, AfterValidator(sorted)]
    step_time: Positive
    exposure_time: Positive
    exposures: Counts
    snr: Points
    bins: Counts
    realisations: Realisations
    short_realisations: Realisations


class TurbulenceExperiment(OnScene[Settings]):
    name = section = "turbulence"
    Settings = Settings
    numbers = ("ratio", "ratio_error", "coverage")
    figures = ("turbulence",)
    sunspot_region, side = "32:96,54:118", 64

    def common(self) -> dict[str, Any]:
        """The seed, and a clock of its own: with slow frames in `timing` it would cost hours."""
        timing = self.settings.model_dump(include={"step_time", "exposure_time"})
        return self.shared("seed") | {"timing": timing}

    def points(self) -> dict[str, Step]:
        own = self.settings
        keys = {"exposures", "snr", "bins", "methods", "sample"}
        keys |= {"realisations", "short_realisations"}
        settings = self.common() | own.model_dump(include=keys) | self.scene()
        return {
            f"turbulence/ao_modes_{modes}": Step(
                measure,
                settings | {"air": own.model_dump(include=TELESCOPE) | {"ao_modes": modes}},
                {"modulation": "turbulence/modulation"},
                own.methods,
            )
            for modes in own.ao_modes
        }

    def steps(self) -> dict[str, Step]:
        own = self.settings
        settings = self.common() | {"schemes": own.schemes, "exposures": max(own.exposures)}
        settings["sequences"] = max(own.realisations, own.short_realisations)
        return {"turbulence/modulation": Step(modulations, settings, methods=[])} | self.points()

    def summary(self) -> Step:
        own = self.settings
        conditions = (
            f"{self.scene_label()}; r0 = {own.r0:g} m at 500 nm; {own.aperture:g} m telescope at "
            f"{own.wavelength_nm:g} nm; the ideal is for as many photons"
        )
        return Step(summarise, {"conditions": conditions}, {"points": list(self.points())}, [])

    def check(self) -> None:
        if min(self.settings.exposures) < LEAST_EXPOSURES:
            raise InputError(f"turbulence.exposures: a series needs {LEAST_EXPOSURES} or more")

    def check_files(self, read: Reader) -> None:
        own = self.settings
        scene = self.checked_scene(read(self.scene()["file"]), max(own.exposures))
        with naming("turbulence"):
            duration = max(own.exposures) * own.exposure_time
            clock = Timing.from_seconds(duration=duration, **self.common()["timing"])
            telescope = own.model_dump(include=TELESCOPE)
            Turbulence(pixel=scene.pixel, ao_modes=max(own.ao_modes), **telescope).check(clock)
            if max(own.bins) > min(scene.seen.shape[:2]):
                raise InputError(f"bins: {max(own.bins)} pixels do not fit in the region")


EXPERIMENT = TurbulenceExperiment


def modulations(*, timing: Mapping[str, float], exposures: int, **settings: Any) -> xr.Dataset:
    """For the longest series; a shorter one plays their beginning."""
    duration = exposures * timing["exposure_time"]
    return contenders.modulations(timing={**timing, "duration": duration}, **settings)


def measure(
    modulation: xr.Dataset,
    *,
    file: Any,
    middle: int | None,
    air: Mapping[str, Any],
    exposures: Sequence[int],
    snr: Sequence[float],
    bins: Sequence[int],
    methods: Sequence[str],
    sample: int,
    realisations: int,
    short_realisations: int,
    timing: Mapping[str, float],
    seed: int,
) -> xr.Dataset:
    """The ratios for each length of series. A short one scatters more."""
    scene = scene_scores.chosen_scene(file, middle)
    turbulence = Turbulence(pixel=scene.pixel, **air)
    chosen = {name: None if name == "linear" else method_for(name) for name in methods}
    series = []
    for length in exposures:
        clock = Timing.from_seconds(**timing, duration=length * timing["exposure_time"])
        count = realisations if length == max(exposures) else short_realisations
        schemes, scores = contenders.listed(modulation, clock), []
        for number in range(count):
            motion = turbulence.draw(clock, seed=seed, trials=[number])
            trial = Trials(motion, turbulence.light(scene), seed, [number])
            scores.append(
                scene_scores.score(trial, schemes, chosen, snrs=snr, sample=sample, bins=bins)
            )
        ratios = scene_scores.ratios(scores, length).assign(realisations=count)
        series.append(ratios.assign_coords(exposures=length))
    point = xr.concat(series, "exposures", "all").rename(pipeline="demodulator")
    return describe(point.assign_coords(ao_modes=air["ao_modes"]), VARIABLES)


def summarise(points: Sequence[xr.Dataset], *, conditions: str) -> xr.Dataset:
    scores = [*TurbulenceExperiment.numbers, "scored"]
    summary = xr.concat([point.drop_attrs() for point in points], "ao_modes", scores)
    summary = summary.transpose("scheme", "demodulator", "ao_modes", "exposures", "snr", "bin")
    return describe(summary, VARIABLES).assign_attrs(conditions=conditions)
