"""The screen around a method: spoilt frames are left out, and what remains is checked."""

from dataclasses import replace

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag, keep_causes
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.preparation import Prepared, finish, normalise, usable_frames
from subnyquist.screening.saturation import clipped_values
from subnyquist.screening.spikes import spiked_frames
from subnyquist.screening.stretches import find_outliers, sequence_flags

ALIGNED_CHANCE = 1e-8
"""`outlier_chance` before alignment, which takes a lost frame from a pixel's neighbours too."""


def prepare(method: Method, channels: Channels, counts: Floats, error: Floats | None) -> Prepared:
    """Form the half-sum and -difference of `counts` and `error` (pixel, exposure, beam).

    Frames that are missing, spiked or saturated are left out. Finer faults need a model: they are
    left to `solve_singly`, or to a method that solves its pixels together.
    """
    valid, flag = readable_frames(method, channels, counts, error)
    flag[_stuck(counts, valid)] |= Flag.POOR_FIT
    return normalise(method, channels, counts, error, valid, keep_causes(flag))


def sound_frames(
    method: Method, channels: Channels, counts: Floats, error: Floats | None
) -> tuple[Bools, np.ndarray]:
    """The frames (pixel, exposure) that pass every test, and the flags that say why others fail."""
    valid, flag = readable_frames(method, channels, counts, error)
    prepared = normalise(method, channels, counts, error, valid, flag)
    batch, found = _without_outliers(method, channels, prepared.batch, ALIGNED_CHANCE)
    valid[prepared.alive] = batch.valid
    flag[prepared.alive] |= found
    return valid, flag


def solve_singly(method: Method, channels: Channels, batch: Batch) -> Arrays:
    """Screen each pixel's half-difference, and let `method` solve what is left."""
    batch, flag = _without_outliers(method, channels, batch, method.outlier_chance)
    solved = method.solve(channels, batch)
    solved["flag"] = solved["flag"] | flag | sequence_flags(channels, batch, method.allows_wander)
    return solved


def _without_outliers(
    method: Method, channels: Channels, batch: Batch, chance: float
) -> tuple[Batch, np.ndarray]:
    flag = np.zeros(len(batch), int)
    if not method.reject_outliers:
        return batch, flag
    outlying = find_outliers(channels, batch, chance)
    spare = batch.valid.sum(axis=1) - method.least_exposures(channels.components)
    outlying[outlying.sum(axis=1) > spare] = False  # the method's own test of the fit remains
    flag[outlying.any(axis=1)] = Flag.OUTLIERS
    valid = batch.valid & ~outlying
    total, difference = batch.total * valid, batch.difference * valid
    return replace(batch, total=total, difference=difference, valid=valid), flag


def readable_frames(
    method: Method, channels: Channels, counts: Floats, error: Floats | None
) -> tuple[Bools, np.ndarray]:
    """The frames that are neither missing, spiked nor saturated, and each pixel's flag."""
    overflowed = _either(np.isposinf(counts))
    if method.saturation is not None:
        counts = np.where(np.isposinf(counts), method.saturation, counts)
    valid = usable_frames(counts)
    if error is not None:
        valid &= ~_either(~((error > 0) & (error < np.inf))) | overflowed
    flag = np.zeros(len(counts), int)
    flag[~(valid | overflowed).all(axis=1)] |= Flag.MISSING_FRAMES
    if not valid.all():
        counts = np.where(valid[..., None], counts, 0)

    # A cosmic ray that fills the well says nothing of the light, so spikes are taken out first.
    spiked = np.zeros_like(valid)
    if method.reject_outliers:
        spiked = spiked_frames(counts, channels.gain, valid)
    clipped = _either(clipped_values(counts, valid & ~spiked, method.saturation))
    flag[spiked.any(axis=1)] |= Flag.OUTLIERS
    flag[((clipped | overflowed) & ~spiked).any(axis=1)] |= Flag.SATURATED
    return valid & ~spiked & ~clipped, flag


def _either(beams: Bools) -> Bools:
    return beams[..., 0] | beams[..., 1]


def _stuck(counts: Floats, valid: Bools) -> Bools:
    """Pixels with a beam that never changes, or one beam twice: both would pass for polarimetry."""
    first, second = counts[..., 0], counts[..., 1]
    start = counts[np.arange(len(counts)), valid.argmax(axis=1)]
    alike = [first == second, first == start[:, :1], second == start[:, 1:]]
    return np.any([np.all(same | ~valid, axis=1) for same in alike], axis=0)


def solve_pixels(
    method: Method, channels: Channels, counts: Floats, error: Floats | None, out: Arrays
) -> None:
    """Prepare, solve and check a batch of pixels, into `out`."""
    prepared = prepare(method, channels, counts, error)
    out["flag"][:] = prepared.flag
    if prepared.alive.any():
        finish(prepared, solve_singly(method, channels, prepared.batch), out)
