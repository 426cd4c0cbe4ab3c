"""Every scheme and method on a solar scene, against image motion and against S/N."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from subnyquist.config.fields import (
    Count,
    NotNegative,
    Points,
    Positive,
    Schemes,
    Section,
    Whole,
)
from subnyquist.config.method_names import Methods
from subnyquist.core import checks
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.experiments.common.experiment import Experiment, Reader, Step, UserFile, spelled
from subnyquist.experiments.stages import contenders, scene_trials
from subnyquist.physics.labels import scientific
from subnyquist.physics.scene import Scene
from subnyquist.physics.scene_seeing import MAX_BLUR

SIDE = 32
"""Pixels along each side of the region, unless the config gives one."""
MAX_PIXEL_EXPOSURES = 200_000_000
VARIABLES = scene_trials.VARIABLES | {
    "ratio": ("rms error of Q, U and V, over ideal; NaN where it was not run", "1"),
    "ideal": ("ideal uncertainty, 1 / (snr sqrt(exposures))", RELATIVE),
}


class Settings(Section):
    path: str | None
    region: str | None
    wavelength_index: Annotated[Whole, Field(ge=0)] | None
    motion: Positive
    snr: Positive
    motions: Points
    snrs: Points
    psf: NotNegative
    blur: Annotated[NotNegative, Field(le=MAX_BLUR)]
    schemes: Schemes
    methods: Methods
    aligned: Methods | None
    realisations: Annotated[Whole, Field(ge=2, le=1000)]
    sample: Count


class SceneExperiment(Experiment[Settings]):
    name = section = "scene"
    Settings = Settings
    numbers = ("ratio", "ratio_error", "coverage", "scored")
    figures = ("scene_maps", "scene_ratio")

    def region(self) -> str | None:
        return self.settings.region or (None if self.settings.path else "penumbra")

    def file(self) -> UserFile:
        options = {"region": self.region(), "wavelength_index": self.settings.wavelength_index}
        return UserFile("scene", "scene", self.settings.path or "sunspot", options)

    def pipelines(self) -> list[str]:
        aligned = [scene_trials.ALIGNED + name for name in self.settings.aligned or ()]
        return [*self.settings.methods, *aligned]

    def step(self, function: Any, motion: float, snr: float, **more: int) -> Step:
        own = self.settings
        settings = self.shared("seed", "timing") | own.model_dump(include={"psf", "blur"})
        settings |= {"file": self.file(), "source": self.seeing_table()}
        settings |= {"middle": self.region() is None}
        settings |= {"motion": motion, "snr": snr, "pipelines": self.pipelines(), **more}
        methods = [*own.methods, *(own.aligned or ())]
        return Step(function, settings, {"modulation": "scene/modulation"}, methods)

    def points(self) -> dict[str, Step]:
        """Each motion at the standard S/N, and each S/N at the standard motion."""
        own = self.settings
        conditions = {(motion, own.snr) for motion in (own.motion, *own.motions)}
        conditions |= {(own.motion, snr) for snr in own.snrs}
        return {
            f"scene/motion_{spelled(motion)}_snr_{spelled(snr)}": self.step(
                measure, motion, snr, count=own.realisations, sample=own.sample
            )
            for motion, snr in sorted(conditions)
        }

    def steps(self) -> dict[str, Step]:
        own = self.settings
        modulation = self.shared("seed", "timing")
        modulation |= {"schemes": own.schemes, "sequences": own.realisations}
        return {
            "scene/modulation": Step(contenders.modulations, modulation),
            "scene/maps": self.step(measure_maps, own.motion, own.snr),
            **self.points(),
        }

    def summary(self) -> Step:
        own = self.settings
        name = PurePath(own.path).name if own.path else "built-in sunspot"
        name += f", {self.region()}" if self.region() else ""
        settings = {
            "motion": own.motion,
            "snr": own.snr,
            "exposures": self.study.timing.clock.exposures,
            "conditions": f"{name}; image motion {own.motion:g}″ and S/N {scientific(own.snr)} "
            f"unless varied; PSF {own.psf:g}″, varying by {own.blur:.0%}",
        }
        return Step(summarise, settings, {"maps": "scene/maps", "points": list(self.points())}, [])

    def check_files(self, read: Reader) -> None:
        scene = chosen_scene(read(self.file()), middle=self.region() is None)
        size = scene.seen[..., 0].size * self.study.timing.clock.exposures
        checks.within("scene.region: pixels × exposures", size, MAX_PIXEL_EXPOSURES)


EXPERIMENT = SceneExperiment


def chosen_scene(file: Any, middle: bool) -> Scene:
    """What the scene's reader gave, at its first wavelength, and perhaps only its `middle`."""
    scene: Scene = file.scene
    if scene.stokes.ndim == 4:
        scene = replace(scene, stokes=scene.stokes[:, :, 0])
    if not middle:
        return scene
    top, left = (max((size - SIDE) // 2, 0) for size in scene.stokes.shape[:2])
    return replace(scene, region=(slice(top, top + SIDE), slice(left, left + SIDE)))


def measure(*, file: Any, middle: bool, **settings: Any) -> xr.Dataset:
    return scene_trials.score(chosen_scene(file, middle), **settings)


def measure_maps(*, file: Any, middle: bool, **settings: Any) -> xr.Dataset:
    return scene_trials.maps(chosen_scene(file, middle), **settings)


def summarise(
    maps: xr.Dataset,
    points: Sequence[xr.Dataset],
    *,
    motion: float,
    snr: float,
    exposures: int,
    conditions: str,
) -> xr.Dataset:
    """All pixels share a realisation's seeing, so errors come from the realisations' scatter."""
    each = [point.expand_dims(["motion", "snr"]).drop_attrs() for point in points]
    scores = xr.merge(each, join="outer", compat="no_conflicts")
    scores = scores.sel({dim: points[0][dim].values for dim in ("scheme", "pipeline")})
    count, ideal = scores.sizes["realisation"], 1 / (scores["snr"] * np.sqrt(exposures))
    summary = scores.mean("realisation", skipna=False)
    rms = summary["mean_square"] ** 0.5
    scatter = scores["mean_square"].std("realisation", skipna=False) / np.sqrt(count - 1)
    summary = summary.drop_vars("mean_square").assign(
        ratio=rms / ideal, ratio_error=scatter / (2 * rms) / ideal, ideal=ideal
    )
    summary = summary.transpose("scheme", "pipeline", "motion", "snr").assign(maps.data_vars)
    return describe(summary, VARIABLES).assign_attrs(
        standard_motion=motion,
        standard_snr=snr,
        realisations=count,
        mapped_scheme=maps.attrs["scheme"],
        conditions=conditions,
    )
