"""Light from Stokes maps that the seeing shifts, blurs and warps.

At each step the maps are shifted by (x, y) and convolved with a Gaussian of width σ. In Fourier
space that is a product with the transfer function

    T(f, t) = exp(−2πi f · shift(t) − 2π² |f|² σ(t)²),

so an exposure needs only the mean of row(t) T(f, t) over its steps, and one inverse FFT a beam.
In turbulence, T is the transform of a speckled point-spread function instead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.blocks import BATCH_VALUES
from subnyquist.core.errors import InputError
from subnyquist.physics.light import Exposed
from subnyquist.physics.warping import Warp, interpolate, spline_response

Complexes = NDArray[np.complexfloating]

X = 0
Y = 1
WIDTH = 2
LOCAL = slice(3, None)
"""The rows of a scene's motion, all in arcsec: the shift, the blur's σ, and a `Warp`'s modes."""

TAPER = 8
"""Beyond all that can reach the region, the maps fade to their mean over this many pixels."""
MAX_REACH = 500
"""Motion and blur may bring light from at most this many pixels away."""


@dataclass(frozen=True, eq=False)
class Scene:
    """Stokes maps, and the part of them that the camera sees."""

    stokes: Floats
    """(y, x, ..., component). Beyond their edges the maps are mirrored."""
    pixel: tuple[float, float]
    """Arcsec from one row, and one column, to the next; negative where the coordinate falls."""
    region: tuple[slice, slice] = (slice(None), slice(None))

    @property
    def seen(self) -> Floats:
        return self.stokes[self.region]

    def at_first_wavelength(self, middle: int | None) -> "Scene":
        """If `middle` is given, the camera sees only so many pixels along each side."""
        scene = replace(self, stokes=self.stokes[:, :, 0]) if self.stokes.ndim == 4 else self
        if middle is None:
            return scene
        top, left = (max((size - middle) // 2, 0) for size in scene.stokes.shape[:2])
        return replace(scene, region=(slice(top, top + middle), slice(left, left + middle)))

    def warp(self, scale: float) -> Warp:
        """Local motion over the region, with a correlation length of `scale` arcsec."""
        return Warp.of(self.seen.shape[:2], self.pixel, scale)


@dataclass(frozen=True, eq=False)
class SceneLight:
    """A scene, under the motion that `scene_seeing.SceneSeeing.draw` gives."""

    scene: Scene
    warp: Warp | None = None
    advance: Callable[[int], object] = lambda steps: None
    """Is told of every batch of steps that is done."""

    @cached_property
    def intensity(self) -> float:
        return float(self.scene.seen[..., 0].mean())

    def expose(self, motion: Floats, rows: Floats) -> Exposed:
        """As `Light.expose`, for every pixel of the region."""
        pixels = self.scene.seen.shape[:-1]
        exposures = len(rows)
        components = rows.shape[-1]
        if components > self.scene.stokes.shape[-1]:
            raise InputError("the scene has no Stokes V, which this modulation measures")
        signal = np.empty((len(motion), *pixels, exposures, 2))
        stokes = np.empty((len(motion), *pixels, components))
        for trial, trial_motion in enumerate(motion):
            cutout = _Cutout(self.scene, components, self._reach(trial_motion))
            by_exposure = trial_motion.reshape(*trial_motion.shape[:-1], exposures, -1)
            if self.warp is None:
                stokes[trial] = self._rigid(cutout, by_exposure, rows, signal[trial])
            else:
                stokes[trial] = self._warped(cutout, self.warp, by_exposure, rows, signal[trial])
        return Exposed(signal, stokes)

    def _reach(self, motion: Floats) -> list[int]:
        """How many rows and columns away the light in a pixel can come from."""
        arcsec = np.abs(motion[[Y, X]]).max(axis=1) + 4 * motion[WIDTH].max()
        if self.warp is not None:
            arcsec += self.warp.furthest(motion[LOCAL])
        pixels = arcsec / np.abs(self.scene.pixel)
        if not pixels.max() <= MAX_REACH:
            raise InputError(
                f"motion and blur carry light over {arcsec.max():.3g} arcsec, past the limit of "
                f"{MAX_REACH} pixels. Are motion, psf and the scene's y and x all in arcsec?"
            )
        return [math.ceil(value) for value in pixels]

    def _rigid(self, cutout: "_Cutout", motion: Floats, rows: Floats, signal: Floats) -> Floats:
        """Fill `signal` (y, x, ..., exposure, beam), and return the mean Stokes maps."""
        weights, states = _factorise(rows)
        total = np.zeros(cutout.spectrum.shape[-2:], complex)
        values_per_exposure = cutout.spectrum.size + sum(cutout.shape) * rows.shape[1]
        size = max(BATCH_VALUES // values_per_exposure, 1)
        for start in range(0, len(rows), size):
            batch = slice(start, start + size)
            batch_motion = motion[..., batch, :]
            transfers = self._transfers(cutout, batch_motion, weights[:, batch])
            beams = np.zeros((batch_motion.shape[-2], 2, *cutout.spectrum.shape[1:]), complex)
            for transfer, state in zip(transfers, states[:, batch], strict=True):
                modulated = np.tensordot(state, cutout.spectrum, 1)
                modulated *= transfer[:, None, None]
                beams += modulated
            signal[..., batch, :] = cutout.images(beams)
            # The truth needs the plain sum of T over all these steps, as if in one exposure.
            as_one = batch_motion.reshape(*batch_motion.shape[:-2], 1, -1)
            total += self._transfers(cutout, as_one, np.ones((1, *as_one.shape[-2:])))[0, 0]
            self.advance(as_one.shape[-1])
        return cutout.images(cutout.spectrum * total / math.prod(rows.shape[:2]))

    def _transfers(self, cutout: "_Cutout", motion: Floats, weights: Floats) -> Complexes:
        """Σ weight × T over each exposure's steps, as (term, exposure, f_y, f_x).

        `weights` is (term, exposure, step), from `_factorise`.
        """
        along_y, along_x = cutout.transfer(motion)
        return (along_y * weights[..., None]).mT @ along_x

    def _warped(
        self, cutout: "_Cutout", warp: Warp, motion: Floats, rows: Floats, signal: Floats
    ) -> Floats:
        """As `_rigid`, but a step at a time, since a warp has no transfer function."""
        exposures, per_exposure = rows.shape[:2]
        splines = cutout.spectrum / spline_response(*cutout.frequencies)
        places = np.moveaxis(np.mgrid[cutout.inside], 0, -1)
        total = np.zeros((math.prod(cutout.pixels), rows.shape[-1]))
        for exposure in range(exposures):
            along_y, along_x = cutout.transfer(motion[:, exposure])
            beams = np.zeros((len(total), 2))
            for step, row in enumerate(rows[exposure]):
                maps = fft.irfft2(splines * np.outer(along_y[step], along_x[step]), cutout.shape)
                shift = warp.field(motion[LOCAL, exposure, step])[..., [Y, X]] / self.scene.pixel
                light = interpolate(maps.transpose(2, 3, 1, 0), places - shift).reshape(total.shape)
                beams += light @ row.T
                total += light
            signal[..., exposure, :] = beams.reshape(*cutout.pixels, 2) / per_exposure
            self.advance(per_exposure)
        return total.reshape(*cutout.pixels, -1) / (exposures * per_exposure)


@dataclass(frozen=True, eq=False)
class SpeckledLight(SceneLight):
    """A scene, under the point-spread functions that `turbulence.Turbulence.draw` gives."""

    psf_pixel: Floats = field(kw_only=True)
    """Arcsec along y and x. The scene's pixels may be finer."""

    def _reach(self, motion: Floats) -> list[int]:
        """Light comes from as far away as the point-spread function reaches."""
        scale = np.abs(np.divide(self.psf_pixel, self.scene.pixel))
        pixels = np.array(motion.shape[:2]) // 2 * scale
        return [min(math.ceil(value), MAX_REACH) for value in pixels]

    def _transfers(self, cutout: "_Cutout", motion: Floats, weights: Floats) -> Complexes:
        """Sum the point-spread functions over the steps, and transform them onto the cutout's grid.

        Their pixels may differ from the scene's, so the transform is a matrix along each axis.
        """
        waves = []
        for axis, frequency in enumerate(cutout.frequencies):
            size = motion.shape[axis]
            ratio = self.psf_pixel[axis] / self.scene.pixel[axis]
            offsets = ratio * (np.arange(size) - size // 2)
            is_sampled = np.abs(frequency * ratio) <= 0.5
            waves.append(_transfer(frequency, offsets, np.zeros(size)) * is_sampled)
        spreads = np.einsum("yxes,tes->teyx", motion, weights, optimize=True)
        return waves[0].T @ (spreads @ waves[1])


class _Cutout:
    """The Fourier transform of a scene's region, with a margin that makes it periodic."""

    def __init__(self, scene: Scene, components: int, reach: list[int]) -> None:
        rows, fade_y, inside_y = _with_margin(scene.stokes.shape[0], scene.region[0], reach[0])
        columns, fade_x, inside_x = _with_margin(scene.stokes.shape[1], scene.region[1], reach[1])
        maps = scene.stokes[np.ix_(rows, columns)][..., :components]
        maps = maps.reshape(len(rows), len(columns), -1, components).transpose(3, 2, 0, 1)
        mean = maps.mean(axis=(2, 3), keepdims=True, dtype=float)
        self.spectrum = fft.rfft2(mean + (maps - mean) * np.outer(fade_y, fade_x))
        """(component, layer, f_y, f_x); the layers are the wavelengths."""
        self.shape = (len(rows), len(columns))
        self.inside = (inside_y, inside_x)
        self.frequencies = (fft.fftfreq(len(rows)), fft.rfftfreq(len(columns)))
        self.pixel = scene.pixel
        self.pixels = scene.seen.shape[:-1]

    def transfer(self, motion: Floats) -> tuple[Complexes, Complexes]:
        """T is a product of two factors: (..., f_y) and (..., f_x), for `motion` (row, ...)."""
        f_y, f_x = self.frequencies
        height, width = self.pixel
        return (
            _transfer(f_y, motion[Y] / height, motion[WIDTH] / height),
            _transfer(f_x, motion[X] / width, motion[WIDTH] / width),
        )

    def images(self, spectra: Complexes) -> Floats:
        """From (leading..., layer, f_y, f_x) to the region's (y, x, ..., leading...)."""
        rows = fft.ifft(spectra, axis=-2, overwrite_x=True)[..., self.inside[0], :]
        maps = fft.irfft(rows, self.shape[1])[..., self.inside[1]]
        return np.moveaxis(maps, (-2, -1, -3), (0, 1, 2)).reshape(*self.pixels, *spectra.shape[:-3])


def _with_margin(size: int, region: slice, reach: int) -> tuple[Ints, Floats, slice]:
    """Along one axis: the indices to cut out, their taper, and where the region lies in them."""
    start, stop, _ = region.indices(size)
    length = fft.next_fast_len(stop - start + 2 * (reach + TAPER), real=True)
    before = (length - (stop - start)) // 2
    cyclic = (np.arange(length) + start - before) % (2 * size)
    mirrored = np.minimum(cyclic, 2 * size - 1 - cyclic)
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_edge / TAPER, 1)) ** 2
    return mirrored, taper, slice(before, before + stop - start)


def _transfer(frequency: Floats, shift: Floats, width: Floats) -> Complexes:
    """One axis's factor of T, in pixels. A real image has no phase at the Nyquist frequency."""
    angular = 2 * np.pi * frequency
    factor = np.exp(-1j * shift[..., None] * angular - (width[..., None] * angular) ** 2 / 2)
    factor.imag[..., np.isclose(np.abs(frequency), 0.5, rtol=1e-9)] = 0
    return factor


def _factorise(rows: Floats) -> tuple[Floats, Floats]:
    """rows / steps = Σ_terms weight(exposure, step) × state(exposure, beam, component).

    Each term costs a transfer function, and states that are held for an exposure need only one.
    """
    exposures, per_exposure = rows.shape[:2]
    left, sizes, right = np.linalg.svd(rows.reshape(exposures, per_exposure, -1), False)
    terms = int(np.count_nonzero(sizes.max(axis=0) > 1e-12 * sizes.max()))
    weights = np.moveaxis(left * sizes[:, None] / per_exposure, 2, 0)
    states = np.swapaxes(right, 0, 1).reshape(-1, exposures, *rows.shape[2:])
    return weights[:terms], states[:terms]
