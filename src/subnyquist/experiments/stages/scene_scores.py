"""What the experiments on a scene share: the choice of the scene, and each pipeline's scores."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
import xarray as xr
from pydantic import Field

from subnyquist.config.fields import Count, Schemes, Section, Whole
from subnyquist.config.method_names import Methods
from subnyquist.core import checks
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import naming
from subnyquist.demodulators.interface import Method
from subnyquist.execution.trials import IMAGE, Trials, coverage, mean_square, method_for, root_mean
from subnyquist.experiments.common.experiment import Experiment, UserFile
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.physics.scene import Scene
from subnyquist.physics.seeing import Source

ALIGNED = "aligned_"
"""In front of a method's name, this makes a pipeline that registers the frames first."""
MAX_PIXEL_EXPOSURES = 200_000_000

VARIABLES = {
    "pipeline": ("method, after alignment if its name begins with aligned_", None),
    "bin": ("pixels along each side of the squares over which results are averaged", "1"),
    "ratio": ("rms error of Q, U and V, over ideal; NaN where it was not run", "1"),
    "ideal": ("ideal uncertainty of one pixel, 1 / (snr sqrt(exposures))", RELATIVE),
    "coverage": ("fraction of values whose 1-sigma interval holds the truth", "1"),
    "scored": ("fraction of the pixels that were scored", "1"),
}

Realisations = Annotated[Whole, Field(ge=2, le=1000)]


class SceneSettings(Section):
    path: str | None
    region: str | None
    wavelength_index: Annotated[Whole, Field(ge=0)] | None
    schemes: Schemes
    methods: Methods
    sample: Count


SettingsType = TypeVar("SettingsType", bound=SceneSettings)


class OnScene(Experiment[SettingsType]):
    """With no region in the config, it observes `sunspot_region`, or the middle of a file."""

    sunspot_region: ClassVar[str]
    side: ClassVar[int]
    """Of that middle, in pixels."""

    def region(self) -> str | None:
        return self.settings.region or (None if self.settings.path else self.sunspot_region)

    def scene(self) -> dict[str, Any]:
        """A step's settings for `chosen_scene`."""
        options = {"region": self.region(), "wavelength_index": self.settings.wavelength_index}
        return {
            "file": UserFile(self.name, "scene", self.settings.path or "sunspot", options),
            "middle": None if self.region() else self.side,
        }

    def scene_label(self) -> str:
        name = PurePath(self.settings.path).name if self.settings.path else "built-in sunspot"
        return ", ".join(filter(None, [name, self.region()]))

    def checked_scene(self, file: Any, exposures: int) -> Scene:
        scene = chosen_scene(file, self.scene()["middle"])
        size = scene.seen[..., 0].size * exposures
        checks.within(f"{self.name}.region: pixels × exposures", size, MAX_PIXEL_EXPOSURES)
        return scene


def chosen_scene(file: Any, middle: int | None) -> Scene:
    """What the scene's reader gave, at its first wavelength, and perhaps only its `middle`."""
    scene: Scene = file.scene
    if scene.stokes.ndim == 4:
        scene = replace(scene, stokes=scene.stokes[:, :, 0])
    if middle is None:
        return scene
    top, left = (max((size - middle) // 2, 0) for size in scene.stokes.shape[:2])
    return replace(scene, region=(slice(top, top + middle), slice(left, left + middle)))


def pipeline_named(name: str, source: Source | None = None) -> Method:
    register = IMAGE if name.startswith(ALIGNED) else ()
    return method_for(name.removeprefix(ALIGNED), source, register=register)


def score(
    trials: Trials,
    contenders: Sequence[Contender],
    pipelines: Mapping[str, Method | None],
    *,
    snrs: Sequence[float],
    sample: int,
    bins: Sequence[int] = (1,),
) -> xr.Dataset:
    """One realisation, by scheme, S/N and pipeline. A bin's error is scaled to one pixel's."""
    shape = (len(contenders), len(snrs), len(pipelines))
    squares, (covered, scored) = np.empty((*shape, len(bins))), np.empty((2, *shape))
    for c, contender in enumerate(contenders):
        rows, cameras = contender.rows(trials.numbers[0]), map(contender.camera, snrs)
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
    """Over the realisations that were scored, with errors from their scatter."""
    every = xr.concat(scores, "realisation", join="exact")
    mean, ideal = every.mean("realisation", skipna=False), 1 / (every["snr"] * math.sqrt(exposures))
    rms, error = (mean["squares"].copy(data=own) for own in root_mean(every["squares"].values))
    summary = mean.drop_vars("squares").assign(ratio=rms / ideal, ratio_error=error / ideal)
    return describe(summary.assign(ideal=ideal), VARIABLES)
