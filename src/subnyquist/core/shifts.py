"""Moving an image by a fraction of a pixel.

A shift has one number, in pixels, for each of an image's leading axes; further axes (beams,
wavelengths) move along. As in `scipy.ndimage.shift`, moved[i] = image[i − shift].

The kernel is a windowed sinc. Unlike a Fourier shift or a spline it has a finite reach, so that
a piece of an image gives what the whole gives, and unlike a short kernel it hardly smooths.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse, special
from scipy.sparse.linalg import spsolve

from subnyquist.core.arrays import Bools, Floats

Shift = Sequence[float] | Floats

REACH = 8
"""The kernel reads this many pixels on either side."""
KAISER_BETA = 8.0
"""The shape of the window on the sinc. Its side lobes are then near 1e-4 (Kaiser 1974)."""
ROUGHNESS_ORDER = 6
"""The power of ∇ in `inpaint`. A high one weighs only the finest detail."""


def move(image: Floats, shift: Shift) -> Floats:
    """The finite `image` moved by `shift`. Beyond its edges it repeats the edge's values."""
    return _filter(image, shift, power=1)


def move_variance(variance: Floats, shift: Shift) -> Floats:
    """The variance of a moved image, whose pixels had independent noise of `variance`."""
    return _filter(variance, shift, power=2)


def move_mask(mask: Bools, shift: Shift) -> Bools:
    """The pixels of the moved image that lie less than a pixel from one in `mask`."""
    for axis, amount in enumerate(shift):
        mask = _step(mask, math.floor(amount), axis) | _step(mask, math.ceil(amount), axis)
    return mask


def fill(image: Floats, axes: int) -> Floats:
    """`image` with each value that is not finite replaced by a mean of the nearest that are."""
    known = np.isfinite(image)
    if not known.any():
        return np.zeros(image.shape)
    image = np.where(known, image, 0.0)
    size = [3] * axes + [1] * (image.ndim - axes)
    for _ in range(REACH):
        if known.all():
            return image
        share = ndimage.uniform_filter(known.astype(float), size)
        reached = ~known & (share > 1e-6)
        image[reached] = ndimage.uniform_filter(image, size)[reached] / share[reached]
        known |= reached
    return np.where(known, image, image[known].mean())


def inpaint(image: Floats, axes: int) -> Floats:
    """As `fill`, but with the values that leave the least power in the finest detail, ‖∇⁶ image‖².

    An image that optics have smoothed holds little but noise there, so that a lone gap is filled
    to a few times the noise. The inside of a large hole stays near what `fill` gives.
    """
    gaps = np.argwhere(~np.isfinite(image))
    image = fill(image, axes)
    if not 0 < len(gaps) < image.size / 4:
        return image
    # The roughness is quadratic in the gaps' values, so its minimum solves one linear system, in
    # which the stencil of ∇¹² couples each gap to those near it.
    impulse = np.pad(np.ones((1,) * axes), ROUGHNESS_ORDER)
    stencil = _roughness(impulse, axes)
    number = np.full(image.shape, -1)
    number[tuple(gaps.T)] = np.arange(len(gaps))
    number = np.pad(
        number, [(ROUGHNESS_ORDER,) * 2] * axes + [(0, 0)] * (image.ndim - axes), constant_values=-1
    )

    offsets = np.pad(np.argwhere(stencil), ((0, 0), (0, image.ndim - axes)))
    neighbours = number[tuple((gaps[:, None] + offsets).T)].T
    rows, taps = np.nonzero(neighbours >= 0)
    system = sparse.csc_array((stencil[stencil != 0][taps], (rows, neighbours[rows, taps])))
    system += 1e-3 * stencil.max() * sparse.eye_array(len(gaps))
    image[tuple(gaps.T)] -= spsolve(system, _roughness(image, axes)[tuple(gaps.T)])
    return image


def hot_excess(image: Floats, axes: int) -> Floats:
    """How far each hot or cold pixel of the finite `image` stands out of its neighbours; else 0.

    If optics made it, a pixel stands out by about their range at most.
    """
    width = 3 if axes > 1 else 7
    if min(image.shape[:axes]) < width:
        return np.zeros(image.shape)
    ring = np.ones((width,) * axes + (1,) * (image.ndim - axes), bool)
    ring.flat[ring.size // 2] = False
    low, high = (ndimage.rank_filter(image, r, footprint=ring, mode="mirror") for r in (1, -2))
    excess = np.maximum(image - high, low - image)
    return np.where(excess > 3 * (high - low), excess, 0)


def _filter(image: Floats, shift: Shift, power: int) -> Floats:
    """Move by the fraction of a pixel with the kernel to this `power`, and then by whole pixels."""
    image = np.asarray(image, float)
    for axis, amount in enumerate(shift):
        whole = round(amount)
        image = ndimage.correlate1d(image, kernel(amount - whole) ** power, axis, mode="nearest")
        image = _step(image, whole, axis)
    return image


def kernel(fraction: float) -> Floats:
    """The weights of the pixels within `REACH`, for a move by a `fraction` of one."""
    distance = np.arange(-REACH, REACH + 1) + fraction
    window = special.i0(KAISER_BETA * np.sqrt(1 - (distance / (REACH + 0.5)) ** 2))
    weights = np.sinc(distance) * window
    return weights / weights.sum()


def _step(image: np.ndarray, pixels: int, axis: int) -> np.ndarray:
    return np.take(image, np.arange(image.shape[axis]) - pixels, axis, mode="clip")


def _roughness(image: Floats, axes: int) -> Floats:
    for _ in range(ROUGHNESS_ORDER):
        image = np.sum([ndimage.correlate1d(image, [-1, 2, -1], i) for i in range(axes)], axis=0)
    return image
