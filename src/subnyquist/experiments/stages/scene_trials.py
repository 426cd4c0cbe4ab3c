"""A scene observed through one realisation of the seeing, and each pipeline's errors on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import naming
from subnyquist.core.seeds import stream
from subnyquist.demodulators.flags import Flag
from subnyquist.execution import driver
from subnyquist.execution.trials import method_for
from subnyquist.experiments.stages.aligned_truth import aligned_truth, true_frames
from subnyquist.observation.dataset import FRAME, Observation
from subnyquist.physics.camera import Camera
from subnyquist.physics.forward import observe
from subnyquist.physics.scene import Scene, SceneLight
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.seeing import Source
from subnyquist.physics.spectrum import lites
from subnyquist.physics.timing import Timing

IMAGE = ("y", "x")
ALIGNED = "aligned_"
"""In front of a method's name, this makes a pipeline that registers the frames first."""

VARIABLES = {
    "pipeline": ("method, after alignment if its name begins with aligned_", None),
    "motion": ("rms image motion on each axis", "arcsec"),
    "mean_square": ("mean squared error of Q, U and V", f"({RELATIVE})^2"),
    "coverage": ("fraction of values whose 1-sigma interval holds the truth", "1"),
    "scored": ("fraction of the pixels that were scored", "1"),
    "truth": ("true Stokes vector, averaged over the observation", RELATIVE),
    "residual": ("recovered minus true Stokes vector; NaN on a border", RELATIVE),
    "y": ("position along the image's columns", "arcsec"),
    "x": ("position along the image's rows", "arcsec"),
}


@dataclass(frozen=True, eq=False)
class Realisation:
    light: SceneLight
    motion: Floats
    timing: Timing
    source: Source | None
    seed: int
    number: int

    @cached_property
    def frames(self) -> Floats:
        """The true Stokes images of each exposure, which alignment moves."""
        return true_frames(self.light, self.motion, self.timing)[0]

    def observe(self, scheme: xr.Dataset, snr: float) -> tuple[Observation, Floats]:
        """Through one of `contenders.modulations`. Returns the truth too."""
        sequences = scheme["modulation"].dropna("sequence", how="all").dropna("component").values
        rows, frames = sequences[self.number % len(sequences)], int(scheme["frames"])
        clock = Timing(self.timing.step_time, self.timing.steps // frames, frames)
        camera = Camera(clock, snr, photons=float(scheme["photons"]))
        observed = observe(
            self.motion, self.light, rows, camera, seed=self.seed, trials=[self.number]
        )
        counts = xr.DataArray(observed.counts[0], dims=(*IMAGE, *FRAME))
        return Observation(counts, xr.DataArray(observed.error), rows, clock), observed.stokes[0]

    def errors(
        self, pipeline: str, observation: Observation, truth: Floats, sample: int | None = None
    ) -> xr.Dataset:
        """`residual` and `error_bar` in units of the mean I; NaN where a pixel is not scored.

        Alignment leaves a border that the frames do not all cover. A method that takes each pixel
        alone, and is slow, can be scored on a random `sample` of them.
        """
        aligned = pipeline.startswith(ALIGNED)
        name = pipeline.removeprefix(ALIGNED)
        method = method_for(name, self.source, register=IMAGE if aligned else ())
        if name == "linear":  # the baseline is plain least squares
            method = replace(method, reject_outliers=False)
        if sample and name != "linear" and not aligned and not method.couples(IMAGE):
            rng, pixels = stream(self.seed, "pixels", self.number), observation.pixels
            chosen = np.unravel_index(rng.permutation(pixels)[:sample], truth.shape[:2])
            counts = xr.DataArray(observation.counts.values[chosen], dims=("pixel", *FRAME))
            observation, truth = replace(observation, counts=counts), truth[chosen]
        result = driver.apply(method, observation)
        if aligned:
            own = replace(self, timing=observation.timing)
            frames = (self if own.timing == self.timing else own).frames[..., : truth.shape[-1]]
            truth = aligned_truth(frames, result["frame_shift"].values)
        residual = (result["stokes"] - truth).where(result["flag"] & Flag.BORDER == 0)
        error_bar = result.get("stokes_error", np.nan * residual)
        return xr.Dataset({"residual": residual, "error_bar": error_bar}) / self.light.intensity


def realisations(
    scene: Scene,
    count: int,
    *,
    motion: float,
    psf: float,
    blur: float,
    source: Source | None,
    timing: Mapping[str, float],
    seed: int,
) -> Iterator[Realisation]:
    clock, light = Timing.from_seconds(**timing), SceneLight(scene)
    seeing = SceneSeeing(motion=motion, psf=psf, blur=blur, source=source or lites)
    for number in range(count):
        drawn = seeing.draw(clock, seed=seed, trials=[number])
        yield Realisation(light, drawn, clock, source, seed, number)


def score(
    scene: Scene,
    modulation: xr.Dataset,
    *,
    snr: float,
    pipelines: Sequence[str],
    count: int,
    sample: int,
    **seeing: Any,
) -> xr.Dataset:
    """By realisation, scheme and pipeline, at one motion and one S/N."""
    schemes = modulation["scheme"].values
    scores = np.empty((3, count, len(schemes), len(pipelines)))
    for realisation in realisations(scene, count, **seeing):
        for s, scheme in enumerate(schemes):
            observation, truth = realisation.observe(modulation.sel(scheme=scheme), snr)
            for p, pipeline in enumerate(pipelines):
                with naming(f"scene, {pipeline} with the scheme {scheme}"):
                    errors = realisation.errors(pipeline, observation, truth, sample)
                scores[:, realisation.number, s, p] = _scores(errors, observation.pixels)
    dims = ("realisation", "scheme", "pipeline")
    point = xr.Dataset(
        {
            name: (dims, own)
            for name, own in zip(("mean_square", "coverage", "scored"), scores, strict=True)
        },
        {"scheme": schemes, "pipeline": list(pipelines), "motion": seeing["motion"], "snr": snr},
    )
    return describe(point, VARIABLES)


def _scores(errors: xr.Dataset, pixels: int) -> tuple[float, float, float]:
    residual, error_bar = (errors[name].values[..., 1:] for name in ("residual", "error_bar"))
    scored = np.isfinite(residual)
    if not scored.any():
        return np.nan, np.nan, 0.0
    covered = np.where(np.isnan(error_bar), np.nan, np.abs(residual) <= error_bar)
    return np.mean(residual[scored] ** 2), np.mean(covered[scored]), scored[..., 0].sum() / pixels


def maps(
    scene: Scene, modulation: xr.Dataset, *, snr: float, pipelines: Sequence[str], **seeing: Any
) -> xr.Dataset:
    """Every pixel's residual in the first realisation, with the first scheme."""
    realisation, scheme = next(realisations(scene, 1, **seeing)), modulation.isel(scheme=0)
    observation, truth = realisation.observe(scheme, snr)
    residuals = [realisation.errors(name, observation, truth)["residual"] for name in pipelines]
    coords = {
        dim: abs(pixel) * np.arange(size)
        for dim, pixel, size in zip(IMAGE, scene.pixel, truth.shape, strict=False)
    }
    images = xr.Dataset(
        {
            "truth": ((*IMAGE, "component"), truth / realisation.light.intensity),
            "residual": xr.concat(residuals, "pipeline"),
        },
        coords | {"pipeline": list(pipelines), "component": list(COMPONENTS[: truth.shape[-1]])},
    )
    return describe(images, VARIABLES).assign_attrs(scheme=scheme["scheme"].item())
