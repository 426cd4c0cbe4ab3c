"""Measuring the shifts that move a series of frames onto one another.

Frames are compared by their smoothed slopes g, in which a step or a spot that is fixed on the
detector stays local and can be given no weight. The peak of the cross-correlation gives a shift to
a pixel, up to half the field. Gauss–Newton steps δ then fit

    move(g, shift) = a (reference − δ·∇reference) + b + c ∇²reference

where the two overlap, so that neither a change of brightness nor of blur biases it.

Arrays are (frame, channel, image axes...). Channels, such as wavelengths, move together.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.blocks import BATCH_VALUES
from subnyquist.core.shifts import fill

SMOOTHING = 1.0
"""σ in pixels of the Gaussian through which slopes are taken. Finer ones are mostly noise."""
SAMPLED_FRAMES = 64
"""Spread over the series, to find the reference and what is fixed on the detector."""
STEPS = 6
"""The most Gauss–Newton steps. They start within a pixel of the answer."""
SETTLED = 0.02
"""The search ends after a step of this many pixels, since the next would be far smaller still."""
STEADIER = 10.0
"""Slopes are fixed on the detector if their mean² / variance is this many times the scene's."""
LEAST_MATCH = 12.0
"""A match needs a correlation of this over √pixels.

That is 6σ, since smoothing leaves a quarter of the pixels independent.
"""
WEAKEST_DIRECTION = 1e-3
"""A direction counts if its squared slope is this share of the strongest one's.

Less may be an artefact of the pixel grid.
"""
LEAST_OVERLAP = 0.25
"""A frame that shows a smaller share of the median frame's structure is scored lower for it."""
UNLIKE = 1 / 3
"""A frame is lost if it is less like the reference than this share of the median frame."""


def find_shift(image: Floats, reference: Floats, axes: int = 2) -> Floats:
    """The shift along the first `axes` axes that moves `image` onto `reference`."""
    pair = np.array([fill(each, axes) for each in (image, reference)])
    slopes = _slopes(channels_first(pair / (np.abs(pair).max() or 1), axes))
    still = np.zeros(image.shape[:axes], bool)
    return _measurable(_Reference(_smooth(slopes, still)[1], still).match(slopes[:1]))[0]


def follow(frames: Floats) -> Floats:
    """The shifts (frame, axis) that follow what moves in the finite `frames`; NaN where it is lost.

    Frames are matched to the one that has most in common with their mean, which is too blurred.
    """
    frames = frames / (np.abs(frames).max() or 1)
    sample = _slopes(frames[:: -(-len(frames) // SAMPLED_FRAMES)])
    fixed = _fixed_on_detector(sample)
    sample = _smooth(sample, fixed)
    rows = sample.reshape(len(sample), -1)
    reference = _Reference(sample[np.argmax(rows @ rows.mean(axis=0))], fixed)
    batches = np.array_split(frames, min(1 + frames.size // BATCH_VALUES, len(frames)))
    parts = [reference.match(_slopes(batch)) for batch in batches]
    return _measurable(_Match(*map(np.concatenate, zip(*parts, strict=True))))


def channels_first(frames: Floats, axes: int) -> Floats:
    """Rearrange (frame, image axes..., any others) as (frame, channel, image axes...)."""
    return np.moveaxis(frames.reshape(*frames.shape[: axes + 1], -1), -1, 1)


def _fixed_on_detector(slopes: Floats) -> Bools:
    """The pixels whose slopes are far steadier than those of the scene: hot pixels, dust, a stop.

    The scene's steadiness is the median of mean² / variance, weighted by the variance that stands
    above the quietest pixels', so that neither blank sky nor what is fixed has much of a say.
    """
    mean = slopes.mean(axis=0)
    brightness = np.tensordot(slopes, mean, mean.ndim) / (np.vdot(mean, mean) or 1)
    changes = slopes - np.multiply.outer(brightness, mean)
    variance = ndimage.uniform_filter(np.mean(changes**2, axis=0).sum(axis=(0, 1)), 3)
    steadiness = np.sum(mean**2, axis=(0, 1)) / np.maximum(variance, 1e-30)
    moving = np.maximum(variance - 1.5 * np.quantile(variance, 0.1), 0)
    if not moving.any():
        return np.zeros(variance.shape, bool)
    scene = np.quantile(steadiness, 0.5, weights=moving, method="inverted_cdf")
    return steadiness > STEADIER * scene


class _Match(NamedTuple):
    """How each frame fits the reference, once it is moved by its `shift` (frame, axis).

    `cross`, `frame` and `reference` (frame, axis, axis) sum the products of two slopes over the
    `pixels` that overlap: the frame's with the reference's, and each one's with its own.
    """

    shift: Floats
    cross: Floats
    frame: Floats
    reference: Floats
    pixels: Floats


def _measurable(found: _Match) -> Floats:
    """The shifts along the directions in which the frames' slopes resemble the reference's.

    Each frame has noise of its own, so along an edge, or in a blank field, they do not.
    """
    cross = found.cross.mean(axis=0)
    strength, directions = np.linalg.eigh(cross + cross.T)
    cross, frame, reference = (
        np.einsum("fab,ad,bd->fd", tensor, directions, directions)
        for tensor in (found.cross, found.frame, found.reference)
    )
    correlation = cross / np.sqrt(np.maximum(frame * reference, 1e-300))
    by_chance = LEAST_MATCH / np.sqrt(np.median(found.pixels) + 1)
    kept = np.median(correlation, axis=0) > min(by_chance, 0.7)
    kept &= strength > WEAKEST_DIRECTION * strength[-1]
    shifts = found.shift @ directions[:, kept] @ directions[:, kept].T
    if kept.any():  # the faint rim of what has left the field may correlate, but it is not alike
        power = (frame + reference) @ kept
        likeness = cross @ kept / np.maximum(power, LEAST_OVERLAP * np.median(power))
        shifts[likeness < UNLIKE * np.median(likeness)] = np.nan
    return shifts


class _Reference:
    """Smoothed slopes (axis, channel, ...), onto which frames are to be moved.

    Each pixel of the detector has a weight, the `window`, so a pair of them has the product of two.
    """

    def __init__(self, slopes: Floats, fixed: Bools) -> None:
        self.slopes = slopes
        self.fixed = fixed
        self.window = _window(fixed)
        self.padded = [fft.next_fast_len(size + size // 2, real=True) for size in fixed.shape]
        # The columns of the fit in the module's equation, whose factors are a, a δ, c and b.
        axes = range(-fixed.ndim, 0)
        gradient = [_derivative(slopes, axis) for axis in axes]
        curvature = sum(map(_derivative, gradient, axes))
        offsets = np.multiply.outer(np.eye(len(slopes)), np.full(slopes.shape[1:], slopes.std()))
        columns = np.stack([slopes, *gradient, curvature, *offsets]) * self.window
        self.columns = columns.reshape(*columns.shape[:3], -1)  # (column, axis, channel, pixel)
        self.products = np.einsum("kacp,lacp->pkl", self.columns, self.columns)

    def match(self, slopes: Floats) -> _Match:
        """Find the shifts of frames whose `slopes` (frame, axis, channel, ...) are not smoothed."""
        slopes = _smooth(slopes, self.fixed)
        spectra = self._transform(slopes * self.window)
        window = self._transform(self.window)
        shift = self._peak(slopes, spectra, window)
        unsettled = np.arange(len(slopes))
        moved = np.empty((len(slopes), *self.columns.shape[1:]))
        weight = np.empty((len(slopes), 1, 1, self.window.size))
        for _ in range(STEPS):
            moving = shift[unsettled]
            moved[unsettled] = self._moved(spectra[unsettled], moving) * self.window.ravel()
            weight[unsettled] = self._moved(window[None, None, None], moving)
            step = self._step(moved[unsettled], weight[unsettled])
            shift[unsettled] += step
            unsettled = unsettled[np.abs(step).max(axis=1) > SETTLED]
            if not len(unsettled):
                break
        moved = moved.reshape(*shift.shape, -1)
        still = (self.columns[0] * weight).reshape(moved.shape)
        pixels = weight[:, 0, 0] @ self.window.ravel() * slopes.shape[2]
        return _Match(shift, moved @ still.mT, moved @ moved.mT, still @ still.mT, pixels)

    def _step(self, moved: Floats, weight: Floats) -> Floats:
        """δ for each frame, of a pixel at most. `weight` is the window that moved with it."""
        gram = np.tensordot(weight[:, 0, 0] ** 2, self.products, 1)
        projected = np.tensordot(moved * weight, self.columns, ((1, 2, 3),) * 2)
        fitted = (np.linalg.pinv(gram, 1e-9, hermitian=True) @ projected[..., None])[..., 0]
        return np.clip(fitted[:, 1 : self.window.ndim + 1] / np.maximum(fitted[:, :1], 1e-9), -1, 1)

    def _peak(self, slopes: Floats, spectra: np.ndarray, window: np.ndarray) -> Floats:
        """The shifts (frame, axis) in whole pixels at which the frames correlate best.

        Each sum of products is divided by only the root of the power where the two overlap, which
        favours a large overlap. `spectra` and `window` are transforms, as `match` makes them.
        """
        cross = np.sum(self._transform(self.slopes * self.window) * spectra.conj(), axis=(1, 2))
        of_reference = self._transform(np.sum(self.slopes**2, axis=(0, 1)) * self.window)
        of_frames = self._transform(np.sum(slopes**2, axis=(1, 2)) * self.window)
        overlap = of_reference * window.conj() + window * of_frames.conj()

        lags = np.ix_(*(np.arange(-(size // 2), size // 2 + 1) for size in self.window.shape))
        products = fft.irfftn(cross, self.padded)[:, *lags]
        power = fft.irfftn(overlap, self.padded)[:, *lags]
        score = products / np.sqrt(np.abs(power) + 1e-5 * power.max() + 1e-30)
        best = np.unravel_index(score.reshape(len(score), -1).argmax(axis=1), score.shape[1:])
        return np.transpose(best) - np.floor_divide(self.window.shape, 2.0)

    def _transform(self, images: Floats) -> np.ndarray:
        return fft.rfftn(images.astype(np.float32), self.padded)

    def _moved(self, spectra: np.ndarray, shift: Floats) -> Floats:
        """The images (frame, axis, channel, pixel) that have these `spectra`, moved by `shift`.

        They are smooth and fade at the edge, so a change of their Fourier phases moves them well.
        """
        frequencies = [*map(fft.fftfreq, self.padded[:-1]), fft.rfftfreq(self.padded[-1])]
        turns = [
            np.exp(-2j * np.pi * np.multiply.outer(amount, frequency))
            for amount, frequency in zip(shift.T, np.ix_(*frequencies), strict=True)
        ]
        phase = reduce(np.multiply, [turn.astype(np.complex64) for turn in turns])
        images = fft.irfftn(spectra * phase[:, None, None], self.padded)
        return images[(..., *map(slice, self.window.shape))].reshape(*images.shape[:3], -1)


def _slopes(frames: Floats) -> Floats:
    """The derivatives (frame, axis, channel, ...) of `frames` along each of the image's axes."""
    return np.stack([_derivative(frames, axis) for axis in range(2, frames.ndim)], axis=1)


def _derivative(image: Floats, axis: int) -> Floats:
    return ndimage.correlate1d(image, np.array([1, -8, 0, 8, -1]) / 12, axis, mode="nearest")


def _smooth(slopes: Floats, fixed: Bools) -> Floats:
    """Smooth the `slopes`, leave out the pixels that are `fixed`, and subtract the mean.

    The mean goes because on a ramp of brightness a shift looks like an offset.
    """
    axes = tuple(range(-fixed.ndim, 0))
    slopes = ndimage.gaussian_filter(slopes * ~fixed, SMOOTHING, radius=3, axes=axes)
    window = _window(fixed)
    mean = np.tensordot(slopes, window, fixed.ndim) / (window.sum() or 1)
    return slopes - np.expand_dims(mean, axes)


def _window(fixed: Bools) -> Floats:
    """Weights that fall to zero at the edges, and wherever smoothing reaches what is `fixed`."""
    depths = [np.minimum(np.arange(size), np.arange(size)[::-1]) for size in fixed.shape]
    inside = reduce(np.multiply.outer, [np.clip(depth / 4, 0, 1) ** 2 for depth in depths])
    return inside * np.clip(1 - 4 * ndimage.gaussian_filter(fixed * 1.0, SMOOTHING), 0, 1)
