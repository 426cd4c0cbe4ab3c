"""Every scheme and method on a solar scene, against image motion and against S/N."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from subnyquist.core.arrays import COMPONENTS
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.demodulators.interface import Method
from subnyquist.execution.trials import IMAGE, Simulated, Trials, method_for
from subnyquist.experiments.stages import scene_scores
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.experiments.stages.scene_scores import SCORES
from subnyquist.physics.scene import Scene
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.schemes import scheme_named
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


def measure(
    *,
    file: Any,
    middle: int | None,
    motion: float,
    realisations: Sequence[tuple[float, int]],
    mapped_snr: float | None,
    psf: float,
    blur: float,
    source: Source | None,
    schemes: Sequence[str],
    methods: Sequence[str],
    aligned: Sequence[str] | None,
    sequences: int,
    sample: int,
    timing: Mapping[str, float],
    seed: int,
) -> xr.Dataset:
    """The ratios at one motion, for each (S/N, count) of `realisations`; and perhaps maps."""
    scene = file.scene.at_first_wavelength(middle)
    clock = Timing.from_seconds(**timing)
    seeing = SceneSeeing(motion=motion, psf=psf, blur=blur, source=source or lites)
    contenders = [Contender.of(scheme_named(name), clock, seed, sequences) for name in schemes]
    pipelines = {name: method_for(name, source) for name in methods}
    for name in aligned or ():
        pipelines[f"aligned_{name}"] = method_for(name, source, register=IMAGE)

    def trial(number: int) -> Trials:
        drawn = seeing.draw(clock, seed=seed, trials=[number])
        return Trials(drawn, seeing.light(scene), seed, [number])

    rows: list[dict] = []
    for snr, count in realisations:
        for number in range(count):
            rows += scene_scores.score(
                trial(number),
                contenders,
                pipelines,
                snrs=[snr],
                exposures=clock.exposures,
                sample=sample,
            )
    snrs = [snr for snr, _ in realisations]
    point = scene_scores.ratios(rows, scheme=schemes, pipeline=[*pipelines], snr=snrs, bin=[1])
    point = point.squeeze("bin", drop=True).assign_coords(motion=motion)
    if mapped_snr:
        [first] = trial(0).observe(contenders[0].rows(0), contenders[0].camera(mapped_snr))
        point = point.assign(_maps(scene, first, pipelines))
    return describe(point, VARIABLES)


def _maps(scene: Scene, simulated: Simulated, methods: Mapping[str, Method]) -> xr.Dataset:
    """Every pixel's truth, and its residual after each method."""
    truth = simulated.seen.stokes[0] / simulated.trials.light.intensity
    residuals = [simulated.errors(method)["residual"][0] for method in methods.values()]
    maps = xr.Dataset({"residual": xr.concat(residuals, "pipeline")})
    maps["truth"] = (*IMAGE, "component"), truth
    for dim, pixel in zip(IMAGE, scene.pixel, strict=True):
        maps[dim] = pixel * maps[dim]
    return maps.assign_coords(component=list(COMPONENTS[: truth.shape[-1]]))


def summarise(points: Sequence[xr.Dataset], **conditions: Any) -> xr.Dataset:
    """The first of `points` is at the standard motion, where every S/N was run."""
    summary = xr.concat([point[SCORES] for point in points], "motion", join="outer")
    summary = (
        summary.drop_attrs(deep=False)
        .sortby("motion")
        .transpose("scheme", "pipeline", "motion", "snr")
    )
    maps = points[0].drop_vars(["motion", *SCORES])
    return summary.assign(maps).assign_attrs(conditions)
