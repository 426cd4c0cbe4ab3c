"""The camera's pixels, laid over a scene whose own pixels may have another size."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import map_coordinates

from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.errors import InputError
from subnyquist.execution.scores import binned
from subnyquist.physics.light import Exposed
from subnyquist.physics.scene import Scene, SceneLight
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.turbulence import Turbulence

IMAGER = (32, 32)
SLIT = (128, 1)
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
ROUNDING = 1e-6
"""A number of pixels that is whole but for this much counts as whole."""


@dataclass(frozen=True, eq=False)
class Detector:
    """A small field of pixels, which each realisation puts somewhere else in the scene's region.

    Each of its arrays has a value along y and one along x.
    """

    scene: Scene
    """The scene at one wavelength, with a region that holds the field."""
    pixel: Floats
    """The size of a pixel in arcsec."""
    shape: Ints
    """The pixels in the field."""
    samples: Ints
    """The samples within one pixel, which are enough to keep all the detail that the scene has."""

    @classmethod
    def over(cls, scene: Scene, pixel_size: float | None, *, slit: bool) -> Self:
        """Lay as much of an imager or a slit over the `scene` as it has room for."""
        scene = scene.at_first_wavelength(None)
        scene_pixel = np.abs(scene.pixel)
        pixel = np.full(2, pixel_size or scene_pixel)
        ratio = pixel / scene_pixel
        sizes = scene.stokes.shape[:2]
        room = np.minimum(sizes, MAX_SAMPLES)
        wanted = SLIT if slit else IMAGER
        shape = np.minimum(wanted, room / ratio + ROUNDING).astype(int)
        if np.any(shape < np.minimum(wanted, LEAST_SIDE)):
            raise InputError(
                f"pixel_size ({pixel[0]:g} arcsec) is too large: {LEAST_SIDE} pixels must fit "
                f"in {min(room * scene_pixel):.3g} arcsec of the scene"
            )
        rows, columns = map(_grown, scene.region, shape * ratio, sizes)
        samples = np.ceil(ratio - ROUNDING).astype(int)
        return cls(replace(scene, region=(rows, columns)), pixel, shape, samples)

    def bin_shape(self, side: int) -> Ints:
        """The pixels in a bin. A slit is binned only along its length."""
        return np.where(self.shape > 1, side, 1)

    def for_bins(self, side: int) -> Ints:
        """The field's shape, extended to hold enough bins of `side` pixels, as a camera's does."""
        root = 1 / np.count_nonzero(self.shape > 1)
        affordable = (MAX_EXTENDED_SAMPLES / self.samples.prod()) ** root
        wanted = int(min(side * LEAST_BINS**root, affordable))
        return np.maximum(self.shape, self.bin_shape(wanted))

    def light(
        self, rng: np.random.Generator, seeing: SceneSeeing | Turbulence, shape: Ints
    ) -> "BinnedLight":
        """The field at a random place in the region, resampled by a quintic spline.

        A `shape` that is larger than the field's goes on from its far edges.
        """
        scene = self.scene
        step = self.pixel / self.samples / np.abs(scene.pixel)  # in the scene's pixels
        spacing = step * scene.pixel
        room = scene.seen.shape[:2] - self.shape * self.samples * step
        corner = rng.integers(np.floor(room + ROUNDING) + 1) + [part.start for part in scene.region]
        margin = np.minimum(np.ceil(MARGIN / abs(spacing)), MAX_SAMPLES // 2).astype(int)
        stop = margin + shape * self.samples
        indices = np.moveaxis(np.indices(stop + margin), 0, -1) - margin
        places = np.moveaxis(corner - 0.5 + step * (indices + 0.5), -1, 0)
        maps = [
            map_coordinates(component, places, order=5, mode="reflect")
            for component in np.moveaxis(scene.stokes, -1, 0)
        ]
        rows, columns = map(slice, margin, stop)
        field = Scene(np.dstack(maps), tuple(spacing), (rows, columns))
        return BinnedLight(seeing.light(field), self.samples, scene.seen[..., 0].mean())


def _grown(part: slice, needed: float, size: int) -> slice:
    """`part` of an axis of this `size`, grown about its middle to the `needed` length."""
    start, stop, _ = part.indices(size)
    length = max(stop - start, math.ceil(needed - ROUNDING))
    start = np.clip((start + stop - length) // 2, 0, size - length)
    return slice(start, start + length)


@dataclass(frozen=True, eq=False)
class BinnedLight:
    """A scene's light, averaged over pixels of several samples each."""

    fine: SceneLight
    samples: Ints
    intensity: float
    """The mean I of the region, to which the electrons and the errors refer."""

    def expose(self, motion: Floats, rows: Floats) -> Exposed:
        return Exposed(*(binned(maps, *self.samples) for maps in self.fine.expose(motion, rows)))
