"""How the image in beam 2 is shifted, turned and magnified against that in beam 1."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from subnyquist.core import shifts
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.registration import find_shift
from subnyquist.frames.calibration import Exposure
from subnyquist.frames.resampling import centred, resample
from subnyquist.physics.modulator import both_beams

LEAST_PIXELS = 12
"""Along an axis on which a shift is measured."""
COARSEST = 24
"""The fewest pixels to which an axis is binned, for a first guess."""
SMOOTHING = 1.0
"""σ in pixels of the Gaussian through which gradients are taken."""
LEAST_LIKENESS = 0.5
"""The correlation of the two beams' gradients, below which they show no common structure."""
LEAST_CHANGE = 0.05
"""Of what a term would change in an image whose gradients had every direction and place."""
LEAST_ERROR, LARGEST_ERROR = 5e-4, 0.25
"""In pixels: what the interpolation leaves, and what is no longer a measurement."""
SIGNIFICANCE = 4.0
FITTED_PIXELS = 50_000
"""The steepest, which hold nearly all that an image tells of its place."""
SAMPLED_PIXELS = 2000
SEEING_WEIGHT = 1000.0
"""τ: how much more the polarization that seeing leaves counts than the noise."""
MIRRORS = ((0,), (1,), (0, 1))
MIRROR_MARGIN = 0.2
"""By which a mirror image must be more alike."""
LONE_FEATURE = 4.0
"""The extent of an image's gradients over their own width. One Gaussian star gives 2."""
IS_SHIFT = np.array([True, True, False, False])


@dataclass(frozen=True)
class Misalignment:
    terms: Floats
    """(y, x, θ, s), as `resampling` defines them; NaN where one cannot be measured."""
    error: Floats
    likeness: float
    mirror: tuple[int, ...] = ()
    """The axes along which beam 2 would have to be mirrored to resemble beam 1."""
    hot: Floats | None = None
    """By how much each of beam 2's pixels stands out of the image, if it is hot."""

    @property
    def significant(self) -> Bools:
        return np.abs(self.terms) > SIGNIFICANCE * self.error

    @property
    def correction(self) -> Floats:
        return np.where(self.significant, self.terms, 0.0)


UNMEASURED = Misalignment(np.full(4, np.nan), np.full(4, np.nan), 0.0)


def intensities(exposures: Callable[[], Iterable[Exposure]], rows: Floats) -> Floats:
    """Each beam's image of Stokes I, shape (beam, y, x). It passes twice over the `exposures`.

    A plain mean would keep ± the polarization times the mean modulation, whose gradient would pass
    for a shift. So would the polarization that seeing leaves in a plain demodulation. The weights
    here are the I row of each beam's generalised least squares, with the covariance
    1 + τ K ∘ (A Aᵀ) of the shared method: K is the seeing's, and A the modulation of Q, U and V.
    """
    seeing, weights = _seeing_covariance(exposures()), []
    for own in both_beams(rows).swapaxes(0, 1):
        modulation = own[:, 1:] / own[:, 0].mean()
        covariance = np.eye(len(own)) + SEEING_WEIGHT * seeing * (modulation @ modulation.T)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        row = np.linalg.pinv(whiten @ own, rcond=1e-4)[0] @ whiten
        weights.append(row / row.sum())  # in counts, whatever the beam's throughput
    images: Floats = np.zeros(())
    for weight, exposure in zip(np.transpose(weights), exposures(), strict=True):
        counts = _sound(exposure)
        if np.isnan(counts).any():
            counts = np.array([shifts.fill(beam, 2) for beam in counts])
        images = images + weight[:, None, None] * counts
    return images


def _sound(exposure: Exposure) -> Floats:
    """The counts, with NaN in both beams where either is bad, so that both are filled alike."""
    is_bad = (exposure.saturated | np.isnan(exposure.counts)).any(axis=0)
    return np.where(is_bad, np.nan, exposure.counts) if is_bad.any() else exposure.counts


def _seeing_covariance(exposures: Iterable[Exposure]) -> Floats:
    """Between frames, from the beam sums of a sample of the pixels. Its mean variance is 1."""
    samples = []
    for exposure in exposures:
        counts = _sound(exposure).reshape(2, -1)
        sampled = np.linspace(0, counts.shape[1] - 1, min(counts.shape[1], SAMPLED_PIXELS))
        samples.append(counts[:, sampled.astype(int)])
    beams = np.ma.masked_invalid(samples)
    sums = (beams / beams.mean(axis=(0, 2), keepdims=True)).sum(axis=1)  # whatever their gains
    changes = (sums - sums.mean(axis=0)).filled(0)
    covariance = changes @ changes.T
    return covariance / (covariance.diagonal().mean() or 1)


def measure(first: Floats, second: Floats) -> Misalignment:
    """From two images of the intensity, unless one is the other's mirror image."""
    first, second, with_hot = _without_hot_pixels(first), _without_hot_pixels(second), second
    found = replace(_compare(first, second), hot=with_hot - second)
    if found.likeness + MIRROR_MARGIN < 1:
        likeness, mirror = max((_compare(first, np.flip(second, m)).likeness, m) for m in MIRRORS)
        if likeness > max(LEAST_LIKENESS, found.likeness + MIRROR_MARGIN):
            return replace(UNMEASURED, likeness=likeness, mirror=mirror)
    return found


def _without_hot_pixels(image: Floats) -> Floats:
    return shifts.inpaint(np.where(shifts.hot_excess(image, 2) > 0, np.nan, image), 2)


def _compare(first: Floats, second: Floats) -> Misalignment:
    """A rotation or scale that is not significant is held at zero for the other terms' fit."""
    long = np.array(first.shape) >= LEAST_PIXELS
    if not long.any() or not first.std() or not second.std():
        return UNMEASURED
    is_extended = _extent(first) > LONE_FEATURE
    free = np.array([*long, is_extended and long.all(), is_extended])
    guess = _guess(first, second, long)
    found = _fit(first, second, guess, free)
    if not (held := ~IS_SHIFT & ~found.significant).any() or found.likeness < LEAST_LIKENESS:
        return found
    rest = _fit(first, second, np.where(held, 0, guess), free & ~held)
    terms, error = np.where(held, [found.terms, found.error], [rest.terms, rest.error])
    return Misalignment(terms, error, rest.likeness)


def _extent(image: Floats) -> float:
    """How far the gradients reach from their centre, in units of the width of one feature.

    The rotation and scale of a lone star would tell only how the beams' blurs differ.
    """
    smooth = ndimage.gaussian_filter(image, SMOOTHING)
    weight = np.sum(_changes(smooth, 0)[:2] ** 2, axis=0)
    if not weight.any():
        return 0.0
    places = np.indices(image.shape).reshape(2, -1)
    reach_squared = np.trace(np.cov(places, aweights=weight.ravel(), bias=True))
    return float(np.sqrt(reach_squared * np.sum(ndimage.laplace(smooth) ** 2) / weight.sum()))


def _guess(first: Floats, second: Floats, long: Bools) -> Floats:
    """Terms that are good to a pixel. A large image's edge may turn by many, so it is binned."""
    coarse = UNMEASURED
    if min(first.shape) >= 2 * COARSEST:
        coarse = _compare(*(ndimage.gaussian_filter(own, 1)[::2, ::2] for own in (first, second)))
    by_binning = coarse.correction * [2, 2, 1, 1]
    if first.size > FITTED_PIXELS and np.isfinite(coarse.terms[IS_SHIFT]).all():
        return by_binning
    order, by_correlation = np.argsort(~long, kind="stable"), np.zeros(4)
    images = second.transpose(order), first.transpose(order)
    by_correlation[np.flatnonzero(long)] = -find_shift(*images, int(long.sum()))
    if coarse is UNMEASURED:
        return by_correlation
    guesses = by_correlation, by_binning
    slopes = _changes(first, SMOOTHING)[:2]
    return max(guesses, key=lambda own: np.sum(slopes * _changes(resample(second, own), 0)[:2]))


def _fit(first: Floats, second: Floats, terms: Floats, free: Bools) -> Misalignment:
    """Gauss–Newton steps in the `free` terms, which solve Σ w² g (I₁ − a I₂(p′) − b) = 0.

    g is beam 1's smoothed change with each term. Each beam has its own noise, which therefore adds
    nothing to the product of their changes, J = Σ w² g ∂I₂ᵀ. A pixel's residual r pulls the terms
    by J⁻¹ w² g r, and the pulls add in quadrature to the errors.
    """
    reach = np.where(IS_SHIFT, 1, np.hypot(*first.shape) / np.sqrt(12))  # rms pixels per unit
    changes = _changes(first, SMOOTHING)
    steepness = np.hypot(changes[0], changes[1]).ravel()
    used = np.flatnonzero(_overlap(first.shape, terms))
    if len(used) < LEAST_PIXELS / 2:
        return UNMEASURED
    if len(used) > FITTED_PIXELS:
        used = used[np.argpartition(-steepness[used], FITTED_PIXELS)[:FITTED_PIXELS]]
    y, x = np.unravel_index(used, first.shape)
    one, nuisance, steepness = changes[:, y, x], _nuisance(first)[:, y, x], steepness[used]
    terms = terms.copy()
    weight: Floats = np.ones(len(used))
    for number in range(20):
        moved = resample(second, terms)
        plain = np.vstack([first[y, x], moved[y, x], one, _changes(moved, SMOOTHING)[:, y, x]])
        own, other, ones, twos = np.split(_less(weight * nuisance, weight * plain), [1, 2, 6])
        likeness = _likeness(ones, twos, free, LEAST_CHANGE * reach * np.linalg.norm(steepness))
        if not (fitted := likeness > LEAST_LIKENESS).any():
            return replace(UNMEASURED, likeness=likeness.max())
        gain = np.linalg.norm(ones[fitted]) / np.linalg.norm(twos[fitted])
        residual, slopes = (own - gain * other)[0], weight * _changes(moved, 0)[fitted][:, y, x]
        pulls = np.linalg.pinv(gain * ones[fitted] @ slopes.T) @ ones[fitted] * residual
        step = np.clip(pulls.sum(axis=1) * reach[fitted], -1, 1)
        terms[fitted] += step / reach[fitted]
        error = np.full(4, np.nan)
        error[fitted] = np.hypot(np.linalg.norm(pulls, axis=1), LEAST_ERROR / reach[fitted])
        if number and np.all(np.abs(step) < 0.2 * (error * reach)[fitted]):
            break
        terms[~fitted], weight = 0, _weights(residual / weight, steepness)
    terms[~(error * reach < LARGEST_ERROR)] = np.nan
    return Misalignment(terms, error, likeness.max())


def _overlap(shape: tuple[int, ...], terms: Floats) -> Bools:
    """The pixels that lie at least 3 from the edge of each long axis, in both beams."""
    inner = np.zeros(shape, bool)
    inner[tuple(slice(3, -3) if size >= LEAST_PIXELS else slice(None) for size in shape)] = True
    return inner & (resample(inner.astype(float), terms) > 0.5)


def _changes(image: Floats, smoothing: float) -> Floats:
    """∂I(p′) / ∂(y, x, θ, s), as four images."""
    y, x = centred(image.shape)
    smooth = ndimage.gaussian_filter(image, smoothing)
    along_y, along_x = (ndimage.correlate1d(smooth, [-0.5, 0, 0.5], axis) for axis in (0, 1))
    return np.array([along_y, along_x, x * along_y - y * along_x, y * along_y + x * along_x])


def _nuisance(image: Floats) -> Floats:
    """What else may differ between the beams: the gain, the blur, and a quadratic shading."""
    y, x = centred(image.shape)
    smooth = ndimage.gaussian_filter(image, SMOOTHING)
    shading = [y**i * x**j for i in range(3) for j in range(3 - i)]
    return np.array([smooth, ndimage.laplace(smooth), *shading])


def _less(others: Floats, values: Floats) -> Floats:
    """`values` (..., pixel) less their least-squares fit by `others` (row, pixel)."""
    others = others / (np.linalg.norm(others, axis=1, keepdims=True) + np.finfo(float).tiny)
    gram = others @ others.T + 1e-12 * np.eye(len(others))
    return values - np.linalg.solve(gram, others @ values.T).T @ others


def _likeness(ones: Floats, twos: Floats, free: Bools, least: Floats) -> Floats:
    """For each term, the beams' correlation in the change that no earlier term can mimic.

    A change under `least` is no evidence: the square pixels alone give a round star a direction.
    """
    likeness, earlier = np.zeros(4), np.zeros(4, bool)
    for term in np.flatnonzero(free):
        one, two = (_less(own[earlier], own[term]) for own in (ones, twos))
        if np.linalg.norm(one) > least[term] and two.any():
            likeness[term] = one @ two / (np.linalg.norm(one) * np.linalg.norm(two))
        earlier[term] = likeness[term] > LEAST_LIKENESS
    return likeness


def _weights(residual: Floats, steepness: Floats) -> Floats:
    """Cauchy's, against what neither 3σ of noise nor a third of a pixel explains: a warm pixel."""
    explained = np.hypot(3 * 1.48 * np.median(np.abs(residual)), steepness / 3)
    return 1 / np.hypot(1, residual / (explained + 1e-9 * steepness.max()))
