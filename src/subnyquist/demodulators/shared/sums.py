"""Step 1: the half-sums of a patch's P pixels measure the seeing's covariance between J frames.

With X the half-sums about their means, each in units of its noise, K̂ keeps the eigenvectors of
XᵀX / P that stand above the noise's edge (1 + √(J/P))², less the noise's share of each. Where a
window of T `neighbours` stands for a pixel, its members' frames follow one another, and J is T × J.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.shared.gaps import by_count

FILL_ROUNDS = 10
ALIKE = 0.12
"""A correlation between adjacent pixels that noise does not have, even after alignment."""
DYNAMIC_RANGE = 1e11
"""The greatest ratio of seeing to noise, in variance, that double precision can follow."""


@dataclass(frozen=True)
class Seeing:
    """K̂ = shapes × diag(power) × shapesᵀ, the strongest mode first."""

    shapes: Floats
    """(frame, mode), orthonormal."""
    power: Floats
    members: int
    """T, the pixels in a window."""

    @property
    def modes(self) -> Floats:
        return self.shapes * np.sqrt(self.power)

    @cached_property
    def precision(self) -> Floats:
        """(1 + K̂)⁻¹, with each member's mean left free."""
        values, frames = len(self.shapes), len(self.shapes) // self.members
        means = np.kron(np.eye(self.members), np.full((frames, frames), 1 / frames))
        explained = self.shapes * (self.power / (1 + self.power)) @ self.shapes.T
        return np.eye(values) * (1 + 1e-12) - explained - means


@dataclass(frozen=True)
class Sums:
    seeing: Seeing
    filled: Floats
    """(pixel, frame): the half-sums, with their gaps filled."""
    noise: Floats
    """Each pixel's variance in one frame."""
    mean_variance: Floats
    """The variance of each pixel's mean of `filled`."""

    @property
    def centred(self) -> Floats:
        """`filled`, with zero mean and unit noise."""
        return (self.filled - self.filled.mean(axis=1, keepdims=True)) / np.sqrt(self.noise)[
            :, None
        ]


def measure(
    total: Floats, valid: Bools, noise: Floats, intensity: Floats | None, members: int = 1
) -> Sums:
    """The seeing in the half-sums `total` (pixel, frame), of which `members` rows make a window.

    `noise` is each pixel's variance. If that is unknown, `intensity` is given to model it by.
    """
    frames = total.shape[1]
    filled = _interpolate(total, valid)
    gap_variance: Floats = np.zeros(len(total))
    for turn in range(FILL_ROUNDS):
        centred = filled - filled.mean(axis=1, keepdims=True)
        if intensity is not None:
            if turn == 0:  # the modes are found with equal weights at first, which biases it
                noise = estimate_noise(centred, noise, intensity, members)
            noise = estimate_noise(centred, noise, intensity, members)
        noise = np.maximum(noise, np.mean(centred**2, axis=1) / DYNAMIC_RANGE + EXACT)
        sigma = np.sqrt(noise)[:, None]
        seeing = seeing_in(centred / sigma, members)
        if valid.all() or turn == FILL_ROUNDS - 1:
            break
        change, gap_variance = _predict_gaps(centred / sigma, valid, seeing)
        filled = filled + change * sigma
        if np.mean(change[~valid] ** 2) < 1:
            break
    return Sums(seeing, filled, noise, noise * (frames + gap_variance) / frames**2)


def falls(summed: Sums) -> Floats:
    """(pixel, frame): by how much the half-sum's χ² would fall if that frame were left out."""
    precision = summed.seeing.precision
    return (summed.centred @ precision) ** 2 / np.diag(precision)


def by_window(values: np.ndarray, members: int) -> np.ndarray:
    """(pixel, frame) as (window, member × frame)."""
    return values.reshape(len(values) // members, -1)


def seeing_in(centred: Floats, members: int) -> Seeing:
    """K̂ from half-sums (pixel, frame) with zero mean and unit noise."""
    centred = by_window(centred, members)
    values, shapes = _principal_components(centred, members)
    ratio = len(values) / len(centred)
    above = values > (1 + np.sqrt(ratio)) ** 2
    # Noise raises a mode of power λ to the eigenvalue (1 + λ)(1 + ratio / λ).
    half = (values[above] - 1 - ratio) / 2
    power = half + np.sqrt(np.maximum(half**2 - ratio, 0))
    return Seeing(shapes[:, above], power, members)


def white_level(centred: Floats) -> float:
    """The noise's variance beneath the seeing's modes, in half-sums that should have unit noise.

    Turbulence has a part that is white in time too. But unlike noise it is alike in adjacent
    pixels, and then nothing is said against the stated noise.
    """
    values, shapes = _principal_components(centred, 1)
    level, count = _floor(values, len(centred))
    left = centred @ shapes[:, count:]
    # Taking out modes that are smooth across the patch lowers the correlation by their share.
    alike = np.vdot(left[1:], left[:-1]) / (np.vdot(left, left) + EXACT) + count / len(centred)
    return level if alike < ALIKE else 1.0


def estimate_noise(centred: Floats, guess: Floats, intensity: Floats, members: int) -> Floats:
    """Each pixel's variance, from what the seeing's modes leave of its half-sum.

    One pixel gives its noise to 10% only, so a power of the `intensity` is fitted through them
    all; only a pixel far above that keeps its own.
    """
    scaled = by_window(centred / np.sqrt(guess)[:, None], members)
    values, shapes = _principal_components(scaled, members)
    _, count = _floor(values, len(scaled))
    left = (scaled - scaled @ shapes[:, :count] @ shapes[:, :count].T).reshape(centred.shape)
    freedom = (len(values) - count) / members
    own = guess * np.sum(left**2, axis=1) / (freedom * (1 - count / len(scaled))) + EXACT

    brightness = np.log(intensity) - np.log(intensity).mean()
    slope = brightness @ np.log(own) / (brightness @ brightness + 1e-6)
    trend = np.exp(np.clip(slope, -2, 0) * brightness)
    ordinary = own / trend < np.median(own / trend) * (1 + 6 * np.sqrt(2 / freedom))
    return np.where(ordinary, trend * np.mean((own / trend)[ordinary]), own)


def _floor(values: Floats, pixels: int) -> tuple[float, int]:
    """The noise level under the eigenvalues `values`, and how many of them stand above it.

    The median of the others is matched to that of the Marchenko–Pastur law.
    """
    frames = len(values)
    short, long = sorted((pixels, frames))
    count = 0
    for _ in range(3):
        median = (long - count - (short - count) / 3) / pixels
        level = values[(count + short) // 2] / median
        edge = level * (1 + np.sqrt(frames / pixels)) ** 2
        count = min(int(np.sum(values > edge)), 3 * short // 4)
    return level, count


def _principal_components(centred: Floats, members: int) -> tuple[Floats, Floats]:
    """The strongest first. Each member's mean was taken off, which leaves one fewer."""
    values, shapes = np.linalg.eigh(centred.T @ centred / len(centred))
    return values[members:][::-1], shapes[:, members:][:, ::-1]


def _interpolate(total: Floats, valid: Bools) -> Floats:
    filled, frames = total.copy(), np.arange(total.shape[1])
    for pixel in np.flatnonzero(~valid.all(axis=1)):
        known = valid[pixel]
        filled[pixel] = np.interp(frames, frames[known], total[pixel, known])
    return filled


def _predict_gaps(centred: Floats, valid: Bools, seeing: Seeing) -> tuple[Floats, Floats]:
    """The change that takes each gap to its conditional mean, and the variance of their sum."""
    precision, frames = seeing.precision, centred.shape[1]
    pull = by_window(centred, seeing.members) @ precision
    change, variance = np.zeros_like(pull), np.zeros_like(pull)
    for pixels, gaps in by_count(by_window(valid, seeing.members)):
        covariance = np.linalg.inv(precision[gaps[:, :, None], gaps[:, None]])
        at = pixels[:, None], gaps
        change[at] = -np.einsum("pab,pb->pa", covariance, pull[at])
        same_member = gaps[:, :, None] // frames == gaps[:, None] // frames
        variance[at] = np.sum(covariance * same_member, axis=2)
    return change.reshape(centred.shape), variance.reshape(centred.shape).sum(axis=1)
