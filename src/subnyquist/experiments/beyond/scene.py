"""Every scheme and method on a solar scene, against image motion and against S/N."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from subnyquist.config.fields import NotNegative, Points, Positive
from subnyquist.config.method_names import Methods
from subnyquist.core.arrays import COMPONENTS
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.demodulators.interface import Method
from subnyquist.execution.trials import IMAGE, Simulated, Trials
from subnyquist.experiments.common.experiment import Reader, Step, spelled
from subnyquist.experiments.stages import contenders, scene_scores
from subnyquist.experiments.stages.scene_scores import OnScene, Realisations, SceneSettings
from subnyquist.physics.labels import scientific
from subnyquist.physics.scene import Scene
from subnyquist.physics.scene_seeing import MAX_BLUR, SceneSeeing
from subnyquist.physics.seeing import Source
from subnyquist.physics.spectrum import lites
from subnyquist.physics.timing import Timing

VARIABLES = scene_scores.VARIABLES | {
    "motion": ("rms image motion on each axis", "arcsec"),
    "truth": ("true Stokes vector, averaged over the observation", RELATIVE),
    "residual": ("recovered minus true Stokes vector; NaN on a border", RELATIVE),
    "y": ("position along the image's columns", "arcsec"),
    "x": ("position along the image's rows", "arcsec"),
}


class Settings(SceneSettings):
    motion: Positive
    snr: Positive
    motions: Points
    snrs: Points
    psf: NotNegative
    blur: Annotated[NotNegative, Field(le=MAX_BLUR)]
    aligned: Methods | None
    realisations: Realisations
    further_realisations: Realisations


class SceneExperiment(OnScene[Settings]):
    name = section = "scene"
    Settings = Settings
    numbers = ("ratio", "ratio_error", "coverage", "scored")
    figures = ("scene_maps", "scene_ratio")
    sunspot_region, side = "penumbra", 32

    def point(self, motion: float, **snrs: Any) -> Step:
        own, aligned = self.settings, self.settings.aligned or []
        keys = {"psf", "blur", "sample", "realisations", "further_realisations"}
        settings = self.shared("seed", "timing") | own.model_dump(include=keys) | self.scene()
        settings["pipelines"] = own.methods + [scene_scores.ALIGNED + name for name in aligned]
        settings |= {"source": self.seeing_table(), "motion": motion, **snrs}
        return Step(measure, settings, {"modulation": "scene/modulation"}, own.methods + aligned)

    def points(self) -> dict[str, Step]:
        """The standard motion at each S/N, and then each further motion at the standard S/N."""
        own = self.settings
        further_snrs = [snr for snr in own.snrs if snr != own.snr]
        steps = {own.motion: self.point(own.motion, standard_snr=own.snr, snrs=further_snrs)}
        for motion in own.motions:
            steps.setdefault(motion, self.point(motion, standard_snr=None, snrs=[own.snr]))
        return {f"scene/motion_{spelled(motion)}": step for motion, step in steps.items()}

    def steps(self) -> dict[str, Step]:
        modulation = self.shared("seed", "timing")
        modulation |= {"schemes": self.settings.schemes, "sequences": self.settings.realisations}
        return {
            "scene/modulation": Step(contenders.modulations, modulation, methods=[])
        } | self.points()

    def summary(self) -> Step:
        own = self.settings
        settings = {
            "standard_motion": own.motion,
            "standard_snr": own.snr,
            "realisations": own.realisations,
            "further_realisations": min(own.further_realisations, own.realisations),
            "conditions": f"{self.scene_label()}; image motion {own.motion:g}″ and S/N "
            f"{scientific(own.snr)} unless varied; PSF {own.psf:g}″, varying by {own.blur:.0%}",
        }
        return Step(summarise, settings, {"points": list(self.points())}, [])

    def check_files(self, read: Reader) -> None:
        self.checked_scene(read(self.scene()["file"]), self.study.timing.clock.exposures)


EXPERIMENT = SceneExperiment


def measure(
    modulation: xr.Dataset,
    *,
    file: Any,
    middle: int | None,
    motion: float,
    standard_snr: float | None,
    snrs: Sequence[float],
    psf: float,
    blur: float,
    source: Source | None,
    pipelines: Sequence[str],
    realisations: int,
    further_realisations: int,
    sample: int,
    timing: Mapping[str, float],
    seed: int,
) -> xr.Dataset:
    """The ratios at one motion. The standard case gets all the realisations, and maps too."""
    scene, clock = scene_scores.chosen_scene(file, middle), Timing.from_seconds(**timing)
    seeing = SceneSeeing(motion=motion, psf=psf, blur=blur, source=source or lites)
    schemes = contenders.listed(modulation, clock)
    methods = {name: scene_scores.pipeline_named(name, source) for name in pipelines}

    def trial(number: int) -> Trials:
        drawn = seeing.draw(clock, seed=seed, trials=[number])
        return Trials(drawn, seeing.light(scene), seed, [number])

    def ratios(snrs: Sequence[float], count: int) -> xr.Dataset:
        scores = [
            scene_scores.score(trial(number), schemes, methods, snrs=snrs, sample=sample)
            for number in range(count)
        ]
        return scene_scores.ratios(scores, clock.exposures).squeeze("bin", drop=True)

    parts = [ratios(snrs, min(further_realisations, realisations))] if snrs else []
    if standard_snr is None:
        return describe(parts[0].assign_coords(motion=motion), VARIABLES)
    point = xr.concat([*parts, ratios([standard_snr], realisations)], "snr").sortby("snr")
    (first,) = trial(0).observe(schemes[0].rows(0), schemes[0].camera(standard_snr))
    point = point.assign(_maps(scene, first, methods)).assign_coords(motion=motion)
    return describe(point, VARIABLES)


def _maps(scene: Scene, simulated: Simulated, methods: Mapping[str, Method]) -> xr.Dataset:
    """Every pixel's truth and residuals."""
    truth = simulated.seen.stokes[0] / simulated.trials.light.intensity
    residuals = [simulated.errors(method)["residual"][0] for method in methods.values()]
    coords = {
        dim: abs(pixel) * np.arange(size)
        for dim, pixel, size in zip(IMAGE, scene.pixel, truth.shape, strict=False)
    }
    return xr.Dataset(
        {"truth": ((*IMAGE, "component"), truth), "residual": xr.concat(residuals, "pipeline")},
        coords | {"component": list(COMPONENTS[: truth.shape[-1]])},
    )


def summarise(points: Sequence[xr.Dataset], **conditions: Any) -> xr.Dataset:
    """The first of `points` is at the standard motion, where every S/N was run."""
    standard, scores = points[0].drop_attrs(), list(SceneExperiment.numbers)
    summary = xr.concat([point[scores].drop_attrs() for point in points], "motion", join="outer")
    summary = summary.sortby("motion").transpose("scheme", "pipeline", "motion", "snr")
    summary = summary.assign(standard.drop_vars(["motion", *scores]))
    return describe(summary, VARIABLES).assign_attrs(
        conditions, mapped_scheme=summary["scheme"][0].item()
    )
