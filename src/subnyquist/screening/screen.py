"""The screen around a method: spoilt frames are left out, and what remains is checked."""

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.preparation import solvable, usable_frames
from subnyquist.screening.copies import copied_frames
from subnyquist.screening.saturation import clipped_values
from subnyquist.screening.spikes import spiked_frames

MOST_OUTLIERS = 8
"""In one pixel. Each costs another solve."""

SUSPICION = 0.01
"""At most about this share of sound pixels is solved again, in case outliers hide each other."""


def solve_without_outliers(
    method: Method, channels: Channels, batch: Batch
) -> tuple[Arrays, Bools]:
    """The solution, and the frames that it used.

    The search is Rosner's: take out the worst frame, solve again, and go on while the next is
    suspect. Once a frame fails the test, so have all that were taken out before it.
    """
    solved = method.solve(channels, batch)
    valid = batch.valid.copy()
    pixels = np.arange(len(batch))
    latest = solved
    for _ in range(MOST_OUTLIERS if method.reject_outliers and "deviation" in solved else 0):
        deviation = latest["deviation"] / batch.photon_noise
        freedom = batch.valid.sum(axis=1) - (2 * channels.components - 1)
        rest = batch.valid & ~outliers.highest(deviation)
        suspect = _suspect(deviation, freedom)
        suspect[suspect] = solvable(method, channels, rest[suspect])
        if not suspect.any():
            break
        proven = outliers.is_outlier(deviation, freedom)[suspect]
        pixels = pixels[suspect]
        batch = batch.keeping(rest)[suspect]
        latest = method.solve(channels, batch)
        latest["flag"] |= Flag.OUTLIERS
        valid[pixels[proven]] = batch.valid[proven]
        for name, values in latest.items():
            solved[name][pixels[proven]] = values[proven]
    return solved, valid


def _suspect(deviation: Floats, freedom: Ints) -> Bools:
    """The pixels whose worst frame is unusual, and would be an outlier if others were hiding it.

    `deviation` (pixel, frame) is each residual's square, over the variance of the others. More
    outliers of the same size would inflate that variance, so their share is taken out of it.
    """
    highest = deviation.max(axis=1)
    inflated = np.minimum((MOST_OUTLIERS - 1) * highest / np.maximum(freedom, 1), 0.999)
    hidden = outliers.is_outlier(deviation / (1 - inflated[:, None]), freedom)
    return hidden & (outliers.chance(deviation, freedom) < SUSPICION)


def readable_frames(
    method: Method, channels: Channels, counts: Floats, error: Floats | None
) -> tuple[Bools, Ints]:
    """The frames that are not missing, spiked, saturated or copied, and each pixel's flag.

    `counts` and `error` are (pixel, exposure, beam). Finer faults need a model: they are left to
    `solve_without_outliers`, or to a method that solves its pixels together.
    """
    overflowed = _either(np.isposinf(counts))
    if method.saturation and overflowed.any():
        counts = np.where(np.isposinf(counts), method.saturation, counts)
    valid = usable_frames(counts)
    if error is not None:
        valid &= ~_either(~((error > 0) & (error < np.inf))) | overflowed
    missing = ~valid & ~overflowed
    if not valid.all():
        counts = np.where(valid[..., None], counts, 0)

    # A cosmic ray that fills the well says nothing of the light, so spikes are taken out first.
    spiked = np.zeros_like(valid)
    if method.reject_outliers and method.reject_spikes:
        spiked = spiked_frames(counts, channels.gain, valid)
    clipped = _either(clipped_values(counts, valid & ~spiked, method.saturation))
    valid &= ~spiked & ~clipped
    copied = copied_frames(counts, valid)
    valid &= ~copied
    return valid, (
        Flag.MISSING_FRAMES * (missing | copied).any(axis=1)
        | Flag.OUTLIERS * spiked.any(axis=1)
        | Flag.SATURATED * ((clipped | overflowed) & ~spiked).any(axis=1)
        | Flag.POOR_FIT * (_stuck(counts, valid) & valid.any(axis=1))
    )


def _either(beams: Bools) -> Bools:
    return beams[..., 0] | beams[..., 1]


def _stuck(counts: Floats, valid: Bools) -> Bools:
    """Pixels with a beam that never changes, or one beam twice: both would pass for polarimetry."""
    first, second = counts.T
    start = counts[np.arange(len(counts)), valid.argmax(axis=1)].T
    alike = [first == second, first == start[0], second == start[1]]
    return np.any([np.all(same.T | ~valid, axis=1) for same in alike], axis=0)
