"""How the image in beam 2 is shifted, turned and magnified against that in beam 1.

The four *terms* are the shifts along y and x, the angle θ and the scale s, as `resampling.py`
defines them. They are measured on the two beams' images of Stokes I, in these steps:

1. Hot pixels are taken out, since they stay with the detector and would hold the shift at zero.
2. Cross-correlation gives a first guess, good to about a pixel.
3. Least squares refines it: a small change of a term changes the image by a known *derivative
   image*, such as ∂I/∂x for a shift along x.
4. A term counts as measured only if both beams show the same derivative image for it.
5. If the beams agree poorly, their mirror images are tried.

A constant that gives no derivation is our own choice. tests/frames/test_beam_alignment.py measures
what the alignment gains with these choices.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from subnyquist.core import shifts
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.registration import SMOOTHING, find_shift
from subnyquist.frames.resampling import centred, resample

LEAST_PIXELS = 12
"""A shift is measured only along an axis this long: 3 pixels at each `EDGE`, and 6 between."""
EDGE = 3
"""The pixels at each edge that are left out, since interpolation there reaches past the image."""
FITTED_PIXELS = 50_000
"""The fit takes this many of the steepest pixels, which tell nearly all of an image's place."""
MOST_STEPS = 20
"""The fit takes at most this many steps. From a guess that is good to a pixel, it needs five."""

LEAST_CORRELATION = 0.5
"""The beams' derivative images must correlate by more than this.

Their correlation is the share of their variance that they have in common. So below one half, the
noise outweighs the structure.
"""
LEAST_DERIVATIVE = 0.05
"""A term must change the image by at least this share of the most that it could.

The most is reached if the term moves every pixel straight along the gradient. A shift along a
straight edge, for instance, changes nearly nothing, and is not measured.
"""
LEAST_EXTENT = 4.0
"""A rotation and scale are fitted only if `_extent` is above this, twice that of a lone star."""
INTERPOLATION_ERROR = 5e-4
"""The error in pixels that the resampling kernel leaves, however small the noise."""
LARGEST_ERROR = 0.25
"""A term whose fit has a larger error, in pixels, is no measurement."""
SIGNIFICANCE = 4.0
"""A term is taken out only if it is this many times its standard error."""

MIRRORS = ((0,), (1,), (0, 1))
"""The axes along which beam 2 may be mirrored."""
MIRROR_MARGIN = 0.2
"""Beam 2 counts as mirrored if its mirror image has a correlation that is higher by this much."""
IS_SHIFT = np.array([True, True, False, False])
"""Which of the four terms (y, x, θ, s) are shifts. It also picks ∇I from the derivative images."""


class Misalignment(NamedTuple):
    """What the comparison of the two beams has found.

    Attributes:
        terms: (y, x, θ, s), in pixels, pixels, radians and as a fraction. A term that cannot be
            measured is NaN.
        error: the standard error of each term, in the same unit.
        correlation: that of the beams' derivative images, for the term in which they agree best.
        mirror: the axes along which beam 2 would have to be mirrored to resemble beam 1. If there
            are any, no term is measured.
        hot: (y, x), the counts by which each hot pixel of beam 2 stands out; 0 in the others.
    """

    terms: Floats
    error: Floats
    correlation: float
    mirror: tuple[int, ...] = ()
    hot: Floats = np.zeros(())

    @property
    def significant(self) -> Bools:
        return np.abs(self.terms) > SIGNIFICANCE * self.error

    @property
    def correction(self) -> Floats:
        """The terms that are to be taken out, and 0 for the others."""
        return np.where(self.significant, self.terms, 0.0)


UNMEASURED = Misalignment(np.full(4, np.nan), np.full(4, np.nan), 0.0)


def measure(first: Floats, second: Floats, false_shift: float = 0.0) -> Misalignment:
    """Measure how the image (y, x) of the `second` beam lies against that of the `first`.

    `false_shift` is the shift in pixels that polarization may imitate, as `intensity.py` estimates
    it. It is added in quadrature to the error of each term.
    """
    first = _without_hot_pixels(first)
    cleaned = _without_hot_pixels(second)
    found = _compare(first, cleaned, false_shift)
    if found.correlation + MIRROR_MARGIN < 1:  # or else no mirror image could win by the margin
        flipped = {axes: _compare(first, np.flip(cleaned, axes)) for axes in MIRRORS}
        mirror = max(flipped, key=lambda axes: flipped[axes].correlation)
        best = flipped[mirror]
        # In a few pixels even noise may correlate well, but it fixes no term to `LARGEST_ERROR`.
        if np.isfinite(best.terms).any() and best.correlation > found.correlation + MIRROR_MARGIN:
            return UNMEASURED._replace(correlation=best.correlation, mirror=mirror)
    return found._replace(hot=second - cleaned)


def _without_hot_pixels(image: Floats) -> Floats:
    return shifts.inpaint(np.where(shifts.hot_excess(image, 2) > 0, np.nan, image), 2)


def _compare(first: Floats, second: Floats, false_shift: float = 0.0) -> Misalignment:
    """Fit every term that the images could show.

    A shift needs its own axis to be long enough. A scale needs an extended scene, which may lie
    along a slit. A rotation needs an extended scene and both axes.

    An angle or scale that is not significant will not be taken out. The shifts must hold without
    it, so they are fitted again with it at 0. Its own first value is still reported.
    """
    is_long = np.array(first.shape) >= LEAST_PIXELS
    if not is_long.any() or not first.std() or not second.std():
        return UNMEASURED
    is_extended = _extent(first) > LEAST_EXTENT
    free = np.array([*is_long, is_extended and is_long.all(), is_extended])
    guess = _guess(first, second, is_long)
    found = _fit(first, second, guess, free)
    imitated = false_shift / _pixels_per_unit(first.shape)
    found = found._replace(error=np.hypot(found.error, imitated))

    dropped = free & ~IS_SHIFT & ~found.significant
    if not dropped.any() or found.correlation < LEAST_CORRELATION:
        return found
    again = _fit(first, second, np.where(dropped, 0, guess), free & ~dropped)
    terms = np.where(dropped, found.terms, again.terms)
    error = np.where(dropped, found.error, np.hypot(again.error, imitated))
    return Misalignment(terms, error, again.correlation)


def _extent(image: Floats) -> float:
    """The size of the scene, in units of the size of one of its features: reach / width, with

        reach² = Σ |∇I|² |p − p̄|² / Σ |∇I|²,    width² = Σ |∇I|² / Σ (∇²I)²

    where p is a pixel's place, and p̄ its mean weighted by |∇I|². A Gaussian star has reach² = 2σ²
    and width² = σ² / 2, and so gives 2. Its rotation and scale would tell only how the beams' blurs
    differ.
    """
    smooth = ndimage.gaussian_filter(image, SMOOTHING)
    gradient_squared = np.sum(_derivatives(smooth, 0)[IS_SHIFT] ** 2, axis=0)
    if not gradient_squared.any():
        return 0.0
    places = np.indices(image.shape).reshape(2, -1)
    reach_squared = np.trace(np.cov(places, aweights=gradient_squared.ravel(), bias=True))
    width_squared = gradient_squared.sum() / np.sum(ndimage.laplace(smooth) ** 2)
    return float(np.sqrt(reach_squared / width_squared))


def _guess(first: Floats, second: Floats, is_long: Bools) -> Floats:
    """A first guess at the terms, good to a pixel. `is_long` says which axes can show a shift.

    Cross-correlation finds only shifts, and a rotation may move a large image's edge by many
    pixels. So the images are first compared at half their size, which in turn halves them again,
    until a side is under 48 pixels. An image of over `FITTED_PIXELS` takes that guess, if both
    shifts were measured. Any other takes whichever of it and the cross-correlation's makes the
    beams' gradients agree better.
    """
    halved = UNMEASURED
    if min(first.shape) >= 4 * LEAST_PIXELS:
        halved = _compare(*(ndimage.gaussian_filter(beam, 1)[::2, ::2] for beam in (first, second)))
    # At full size the shifts are twice as many pixels, and the angle and scale are the same.
    by_halving = halved.correction * np.where(IS_SHIFT, 2, 1)
    if first.size > FITTED_PIXELS and np.isfinite(halved.terms[IS_SHIFT]).all():
        return by_halving

    # `find_shift` works along the leading axes. It gives the move that brings beam 2 back onto beam
    # 1, which is the opposite of the terms.
    long_axes_first = np.argsort(~is_long, kind="stable")
    images = second.transpose(long_axes_first), first.transpose(long_axes_first)
    by_correlation = np.zeros(4)
    by_correlation[np.flatnonzero(is_long)] = -find_shift(*images, int(is_long.sum()))
    if halved is UNMEASURED:
        return by_correlation
    gradient = _derivatives(first, SMOOTHING)[IS_SHIFT]

    def agreement(terms: Floats) -> float:
        return np.sum(gradient * _derivatives(resample(second, terms), 0)[IS_SHIFT])

    return max(by_correlation, by_halving, key=agreement)


def _fit(first: Floats, second: Floats, terms: Floats, free: Bools) -> Misalignment:
    """Gauss–Newton steps in the `free` terms, from the guess `terms`.

    The beams may also differ in blur, in shading and in their broad contrast. These *nuisances* are
    fitted and subtracted from both images, and from their smoothed derivatives. That leaves the
    fine detail, in which the beams still differ by a gain. With beam 2 moved by the terms, each
    pixel then has the residual r = I₁ − gain × I₂. The terms are right when Σ w² D r = 0, where w
    is the pixel's weight and D holds beam 1's smoothed derivative images. So each step is

        M⁻¹ Σ w² D r,    with M = gain × Σ w² D ∂I₂ᵀ.

    M multiplies one beam's derivatives by the other's. Their noises are independent, and so do not
    bias it, as they would in plain least squares; D is an instrumental variable. ∂I₂ is not
    smoothed, since it must say how the residual really changes. It keeps its nuisances, which
    drop out of the product with D.

    Each pixel contributes one term of the sum. These contributions, added in quadrature, give the
    step's error, and the fit ends when the step is under a fifth of that.
    """
    pixels_per_unit = _pixels_per_unit(first.shape)
    derivatives = _derivatives(first, SMOOTHING)
    steepness = np.hypot(*derivatives[IS_SHIFT])
    y, x = _fitted_pixels(steepness, terms)
    if len(y) < LEAST_PIXELS / 2:  # fewer than the shortest slit has between its edges
        return UNMEASURED
    derivatives = derivatives[:, y, x]
    steepness = steepness[y, x]
    nuisances = _nuisances(first)[:, y, x]
    least_derivative = LEAST_DERIVATIVE * pixels_per_unit * np.linalg.norm(steepness)

    terms = terms.copy()
    weight: Floats = np.ones(len(y))
    for number in range(MOST_STEPS):
        moved = resample(second, terms)
        # Both images and their derivatives lose the nuisances, all in one solve.
        images = [first[y, x], moved[y, x], derivatives, _derivatives(moved, SMOOTHING)[:, y, x]]
        cleared = _without(weight * nuisances, weight * np.vstack(images))
        image1, image2 = cleared[:2]
        derivatives1, derivatives2 = np.split(cleared[2:], 2)
        correlations = _correlations(derivatives1, derivatives2, free, least_derivative)
        fitted = correlations > LEAST_CORRELATION
        if not fitted.any():
            return UNMEASURED._replace(correlation=correlations.max())

        gain = np.linalg.norm(derivatives1[fitted]) / np.linalg.norm(derivatives2[fitted])
        residual = image1 - gain * image2
        unsmoothed = weight * _derivatives(moved, 0)[fitted][:, y, x]
        jacobian = gain * derivatives1[fitted] @ unsmoothed.T
        contributions = np.linalg.pinv(jacobian) @ derivatives1[fitted] * residual  # (term, pixel)
        unit = pixels_per_unit[fitted]
        # The step is in pixels. The derivatives hold for about one, so it may be no longer.
        step = np.clip(contributions.sum(axis=1) * unit, -1, 1)
        terms[fitted] += step / unit
        error = np.full(4, np.nan)
        error[fitted] = np.hypot(np.linalg.norm(contributions, axis=1), INTERPOLATION_ERROR / unit)
        # The first step has no robust weights yet, so it is never the last.
        if number and np.all(np.abs(step) < error[fitted] * unit / 5):
            break
        terms[~fitted] = 0  # a guess that the images do not bear out is dropped
        weight = _robust_weights(residual / weight, steepness)
    terms[~(error * pixels_per_unit < LARGEST_ERROR)] = np.nan
    return Misalignment(terms, error, correlations.max())


def _pixels_per_unit(shape: tuple[int, ...]) -> Floats:
    """The rms distance by which one unit of each term moves the pixels.

    For θ and s that is the rms distance from the centre. Along n pixels its square is n² / 12.
    """
    return np.where(IS_SHIFT, 1, np.linalg.norm(shape) / np.sqrt(12))


def _fitted_pixels(steepness: Floats, terms: Floats) -> tuple[np.ndarray, ...]:
    """The y and x of the steepest pixels that lie clear of the edges in both beams."""
    shape = steepness.shape
    inner = np.zeros(shape, bool)
    inner[tuple(slice(EDGE, -EDGE) if n >= LEAST_PIXELS else slice(None) for n in shape)] = True
    used = np.flatnonzero(inner & (resample(inner.astype(float), terms) > 0.5))
    if len(used) > FITTED_PIXELS:
        used = used[np.argpartition(-steepness.ravel()[used], FITTED_PIXELS)[:FITTED_PIXELS]]
    return np.unravel_index(used, shape)


def _derivatives(image: Floats, smoothing: float) -> Floats:
    """∂I / ∂(y, x, θ, s), as four images."""
    y, x = centred(image.shape)
    smooth = ndimage.gaussian_filter(image, smoothing)
    along_y, along_x = (ndimage.correlate1d(smooth, [-0.5, 0, 0.5], axis) for axis in (0, 1))
    return np.array([along_y, along_x, x * along_y - y * along_x, y * along_y + x * along_x])


def _nuisances(image: Floats) -> Floats:
    """Images of what else may differ between the beams: gain, blur, and a quadratic shading."""
    y, x = centred(image.shape)
    smooth = ndimage.gaussian_filter(image, SMOOTHING)
    shading = [y**i * x**j for i in range(3) for j in range(3 - i)]
    return np.array([smooth, ndimage.laplace(smooth), *shading])


def _without(regressors: Floats, values: Floats) -> Floats:
    """`values` (..., pixel) less their least-squares fit by the `regressors` (row, pixel).

    A slight ridge lets regressors be zero or repeat one another, as a slit's shadings do.
    """
    lengths = np.linalg.norm(regressors, axis=1, keepdims=True)
    regressors = regressors / (lengths + np.finfo(float).tiny)
    gram = regressors @ regressors.T + 1e-12 * np.eye(len(regressors))
    return values - np.linalg.solve(gram, regressors @ values.T).T @ regressors


def _correlations(first: Floats, second: Floats, free: Bools, least: Floats) -> Floats:
    """For each free term, the correlation of the beams' derivatives (term, pixel).

    Only the part that no earlier term can imitate counts: stripes at 45° show one shift, not two.
    A part smaller than `least` is no evidence, since square pixels give even a round star a
    direction.
    """
    correlations = np.zeros(4)
    measured = np.zeros(4, bool)
    for term in np.flatnonzero(free):
        one = _without(first[measured], first[term])
        two = _without(second[measured], second[term])
        if np.linalg.norm(one) > least[term] and two.any():
            correlations[term] = one @ two / (np.linalg.norm(one) * np.linalg.norm(two))
        measured[term] = correlations[term] > LEAST_CORRELATION
    return correlations


def _robust_weights(residual: Floats, steepness: Floats) -> Floats:
    """Each pixel's w, which is small for a residual r that stands out, as a warm pixel's does.

        w² = 1 / (1 + r² / c²),    c² = (3σ)² + (|∇I| / 3)²

    These are Cauchy's weights. The residual c is what 3σ of noise, and a misalignment of a third of
    a pixel, can explain.
    """
    sigma = 1.48 * np.median(np.abs(residual))  # for a Gaussian, the median of |r| is σ / 1.48
    explained = np.hypot(3 * sigma, steepness / 3)
    return 1 / np.hypot(1, residual / (explained + 1e-9 * steepness.max()))
