"""Step 1: the half-sums of a patch's P windows measure what the seeing did in each of J frames.

A window holds T pixels. Let m be its half-sums averaged over the frames. Frame j differs from m
by κ_j m, where the T × T matrix κ_j is that frame's shift, blur and dimming, and is the same in
every window. So a regression over the windows measures it.

What the regression leaves is random: light from beyond the window, and motion that is local. Its
covariance is measured over the windows. Noise alone would give that matrix eigenvalues up to the
*edge* (1 + √(TJ/P))², by the law of Marchenko and Pastur. K̂ keeps the modes that stand above it.

Arrays of half-sums are (window, pixel, frame), in units of their window's noise. A window's
*values* are its pixels × frames in one row.
"""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators import gaps
from subnyquist.demodulators.faults import EXACT

FILL_ROUNDS = 10
"""Gaps are filled in at most this many rounds, and in fewer once their values have settled."""


class SumModes(NamedTuple):
    """K̂ = shapes diag(power) shapesᵀ, with the strongest mode last.

    Attributes:
        shapes: (value, mode), an orthonormal basis for all patterns with a mean of 0 in each pixel.
        power: (mode,), the seeing's variance over the noise's; 0 for a mode below the edge.
    """

    shapes: Floats
    power: Floats

    @property
    def weights(self) -> Floats:
        """(1, mode): the precision of seeing and noise together."""
        return 1 / (1 + self.power[None])

    @property
    def root(self) -> Floats:
        """(pixel × frame, mode above the noise): K̂ = root rootᵀ."""
        seen = self.power > 0
        return self.shapes[:, seen] * np.sqrt(self.power[seen])


def regress_blur(total: Floats) -> tuple[Floats, Floats]:
    """κ (frame, pixel, pixel), and the half-sums (window, pixel, frame) that it leaves.

    First each frame's dimming is fitted, which is one factor for the whole patch. The rest is
    regressed on m, with a ridge of one noise variance for each window. So where m has no structure
    to tell by, κ is a plain dimming, as under a cloud, which dims the finest detail as it does the
    mean.
    """
    windows, pixels, frames = total.shape
    mean = total.mean(axis=2)
    dimming = np.tensordot(mean, total, 2) / np.sum(mean**2)
    rest = (total - mean[..., None] * dimming).reshape(windows, -1)
    gram = mean.T @ mean
    ridge = windows + 1e-15 * np.trace(gram)  # the second part is for counts with no noise
    blur = np.linalg.solve(gram + ridge * np.eye(pixels), mean.T @ rest)
    kappa = blur.reshape(pixels, pixels, frames).T + np.multiply.outer(dimming - 1, np.eye(pixels))
    return kappa, (rest - mean @ blur).reshape(total.shape)


def principal_components(total: Floats) -> tuple[Floats, Floats, Floats]:
    """The half-sums about their means (window, value), and their modes' variances and shapes.

    The strongest mode comes last.
    """
    windows, pixels, frames = total.shape
    centred = (total - total.mean(axis=2, keepdims=True)).reshape(windows, -1)
    # The means are given a negative variance, which sorts them to the front, to be cut off.
    means = np.kron(np.eye(pixels), np.ones((frames, frames)))
    values, shapes = np.linalg.eigh(centred.T @ centred / windows - means)
    return centred, values[pixels:], shapes[:, pixels:]


def modes_of(total: Floats) -> SumModes:
    """K̂, from the half-sums (window, pixel, frame).

    With ratio = modes / windows, noise raises a mode of power λ to the eigenvalue

        (1 + λ)(1 + ratio / λ)

    That is a quadratic equation for λ, and its larger root is taken.
    """
    _, values, shapes = principal_components(total)
    ratio = len(values) / len(total)
    half = (values - 1 - ratio) / 2
    power = half + np.sqrt(np.maximum(half**2 - ratio, 0))
    return SumModes(shapes, np.where(values > (1 + np.sqrt(ratio)) ** 2, power, 0))


def fill_gaps(total: Floats, valid: Bools) -> tuple[Floats, Floats]:
    """The half-sums with their gaps predicted, and the variance (window,) of the sum of those.

    The modes need the gaps filled, and filling needs the modes, so the two alternate.
    """
    filled = total.reshape(len(total), -1).copy()
    variance = np.zeros(len(total))
    for _ in range(0 if valid.all() else FILL_ROUNDS):
        modes = modes_of(filled.reshape(total.shape))
        weights = modes.weights.repeat(len(total), axis=0)
        moved = 0.0
        for gap in gaps.fill(filled, valid.reshape(filled.shape), modes.shapes, weights):
            variance[gap.series] = gap.covariance.sum(axis=(1, 2))
            moved += np.vdot(gap.change, gap.change)
        if moved < np.sum(~valid):  # the values changed by less than their noise, in rms
            break
    return filled.reshape(total.shape), variance


def white_part(values: Floats) -> Floats:
    """The variance (window,) of the white noise in the `values` (window, pixel, frame).

    It is the mean square of the weak modes, which are those below the edge of the noise. The edge
    depends on the noise's level, and the level on which modes are weak, so the two are found in
    turn.

    The level is the weak eigenvalues' median, over the median that unit noise would give. For a
    matrix of `long` × `short` values, the Marchenko–Pastur law puts that at about (long − short /
    3) / windows. Each strong mode is taken off both sides of the matrix. It has also taken the
    share 1 / windows of the noise with it, which the last line makes up for.
    """
    centred, power, shapes = principal_components(values)
    windows = len(values)
    short, long = sorted((windows, len(power)))
    strong = 0
    for _ in range(3):
        median = (long - strong - (short - strong) / 3) / windows
        level = power[-1 - (strong + short) // 2] / median
        edge = level * (1 + np.sqrt(len(power) / windows)) ** 2
        strong = min(int(np.sum(power > edge)), 3 * short // 4)
    weak = centred @ shapes[:, : len(power) - strong]
    return np.mean(weak**2, axis=1) / (1 - strong / windows) + EXACT
