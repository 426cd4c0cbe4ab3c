"""The camera's pixels, laid over a scene whose own pixels may have another size."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.execution.trials import binned
from subnyquist.physics.light import Exposed
from subnyquist.physics.scene import Scene, SceneLight
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.turbulence import Turbulence

IMAGER, SLIT = (32, 32), (128, 1)
"""The pixels that are simulated at once, if the scene has room for them."""
LEAST_SIDE = 4
"""The camera's pixels that must fit across the scene."""
MAX_SAMPLES = 512
"""The most samples along one side of the field: the camera's pixels × the scene's pixels in each.
"""
LEAST_BINS = 36
"""With fewer pixels than this, the shared method cannot measure their common seeing."""
MAX_EXTENDED_SAMPLES = 192**2
"""The scene's pixels in a field that is widened for large bins. This bounds the time."""
MARGIN = 3.0
"""Arcsec of real scene around the field, from which the seeing can bring light."""


@dataclass(frozen=True, eq=False)
class Detector:
    """A small field of pixels, which each realisation puts somewhere else in the scene's region."""

    scene: Scene
    """The scene at one wavelength, with a region that holds the field."""
    pixel: tuple[float, float]
    """Arcsec along y and x."""
    shape: tuple[int, int]

    @classmethod
    def over(cls, scene: Scene, pixel_size: float | None, *, slit: bool) -> Self:
        """The region grows about its middle where the field is larger."""
        stokes = scene.stokes if scene.stokes.ndim == 3 else scene.stokes[:, :, 0]
        pixel = []
        shape = []
        region = []
        for size, scene_pixel, part, wanted in zip(
            stokes.shape[:2],
            np.abs(scene.pixel),
            scene.region,
            SLIT if slit else IMAGER,
            strict=True,
        ):
            pixel.append(float(pixel_size or scene_pixel))
            ratio = pixel[-1] / scene_pixel
            shape.append(min(wanted, math.floor(min(size, MAX_SAMPLES) / ratio + 1e-6)))
            if shape[-1] < min(wanted, LEAST_SIDE):
                raise InputError(
                    f"pixel_size ({pixel[-1]:g} arcsec) is too large: {LEAST_SIDE} pixels must fit "
                    f"in {min(size, MAX_SAMPLES) * scene_pixel:.3g} arcsec of the scene"
                )
            start, stop, _ = part.indices(size)
            length = max(stop - start, math.ceil(shape[-1] * ratio - 1e-6))
            start = min(max((start + stop - length) // 2, 0), size - length)
            region.append(slice(start, start + length))
        grown = Scene(stokes, scene.pixel, (region[0], region[1]))
        return cls(grown, (pixel[0], pixel[1]), (shape[0], shape[1]))

    @cached_property
    def intensity(self) -> float:
        """The mean I, to which the electrons and the errors refer."""
        return float(self.scene.seen[..., 0].mean())

    @property
    def samples(self) -> list[int]:
        """Within one pixel along y and x: enough to keep all the detail that the scene has."""
        ratios = np.abs(np.divide(self.pixel, self.scene.pixel))
        return [math.ceil(ratio - 1e-6) for ratio in ratios]

    def for_bins(self, side: int) -> tuple[int, int]:
        """The field, extended to hold enough bins of `side` pixels, as a real camera does."""
        axes = 1 if self.shape[1] == 1 else 2
        affordable = (MAX_EXTENDED_SAMPLES / math.prod(self.samples)) ** (1 / axes)
        wanted = int(min(side * LEAST_BINS ** (1 / axes), affordable))
        return max(self.shape[0], wanted), max(self.shape[1], wanted) if axes == 2 else 1

    def light(
        self, rng: np.random.Generator, seeing: SceneSeeing | Turbulence, shape: tuple[int, int]
    ) -> "BinnedLight":
        """The field at a random place in the region, resampled by a quintic spline.

        A `shape` that is larger than the field's goes on from its far edges.
        """
        places = []
        spacing = []
        inside = []
        for axis, samples in enumerate(self.samples):
            part = self.scene.region[axis]
            count = self.shape[axis] * samples
            step = self.pixel[axis] / samples / abs(self.scene.pixel[axis])
            room = math.floor(part.stop - part.start - count * step + 1e-6)
            edge = part.start + rng.integers(max(room, 0) + 1) - 0.5
            spacing.append(step * self.scene.pixel[axis])
            count = shape[axis] * samples
            margin = min(math.ceil(MARGIN / abs(spacing[-1])), MAX_SAMPLES // 2)
            places.append(edge + step * (np.arange(-margin, count + margin) + 0.5))
            inside.append(slice(margin, margin + count))
        grid = np.meshgrid(*places, indexing="ij")
        maps = [
            ndimage.map_coordinates(spline, grid, order=5, mode="reflect", prefilter=False)
            for spline in self._splines
        ]
        field = Scene(np.stack(maps, axis=-1), (spacing[0], spacing[1]), (inside[0], inside[1]))
        return BinnedLight(seeing.light(field), self.samples, self.intensity)

    @cached_property
    def _splines(self) -> list[Floats]:
        maps = np.moveaxis(self.scene.stokes, -1, 0)
        return [ndimage.spline_filter(each, 5, mode="reflect") for each in maps]


@dataclass(frozen=True, eq=False)
class BinnedLight:
    """A scene's light, averaged over pixels of several samples each."""

    fine: SceneLight
    samples: list[int]
    intensity: float

    def expose(self, motion: Floats, rows: Floats) -> Exposed:
        return Exposed(*(binned(maps, *self.samples) for maps in self.fine.expose(motion, rows)))
