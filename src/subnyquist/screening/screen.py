"""The screen around a method: spoilt frames are left out, and what remains is checked."""

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints, outer
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import SUSPICION
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.preparation import solvable, usable_frames
from subnyquist.demodulators.variables import errors_of
from subnyquist.screening.copies import copied_frames
from subnyquist.screening.saturation import clipped_values
from subnyquist.screening.sequence import before_and_after, sequence_faults
from subnyquist.screening.spikes import spiked_frames

MOST_OUTLIERS = 8
"""At most this many outliers are sought in one pixel, since each costs another solve."""


def solve_without_outliers(
    method: Method, channels: Channels, batch: Batch
) -> tuple[Arrays, Bools]:
    """Solve the `batch`, and return the solution and the frames (pixel, exposure) that it used.

    The method gives each frame's `deviation`, the t² of `demodulators/outliers.py`. The search is
    Rosner's: take out the worst frame, solve again, and go on while the next is suspect. Several
    outliers hide each other, since each raises the variance by which the others are judged. So once
    one frame is proved an outlier, so are all that were taken out before it. Frames that were taken
    out after the last proof are put back.
    """
    solved = method.solve(channels, batch)
    valid = batch.valid.copy()
    pixels = np.arange(len(batch))
    latest = solved
    for _ in range(MOST_OUTLIERS if method.reject_outliers and "deviation" in solved else 0):
        deviation = latest["deviation"] / batch.photon_noise
        # The unknowns are Q, U and V, their changes per unit of seeing, and the gain.
        freedom = batch.frame_count - (2 * channels.components - 1)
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
    """The pixels whose worst frame is unusual, and may be one of several outliers.

    `deviation` (pixel, frame) is t²: each residual's square, over the variance of the others. If n
    of the others were outliers of the same size, they would make up the share n t² / freedom of
    that variance. So the test is made with that share taken out, for the largest n that we seek.
    The share is held just under 1, to leave a variance to divide by.

    The frame must also be less likely than `SUSPICION` as it stands. So at most about that share of
    sound pixels is solved again.
    """
    highest = deviation.max(axis=1)
    hidden_share = np.minimum((MOST_OUTLIERS - 1) * highest / np.maximum(freedom, 1), 0.999)
    hidden = outliers.is_outlier(deviation / (1 - hidden_share[:, None]), freedom)
    return hidden & (outliers.chance(deviation, freedom) < SUSPICION)


def check_sequence(method: Method, channels: Channels, batch: Batch, solved: Arrays) -> None:
    """Flag the pixels that are out of step. If one only may be, widen its errors to allow for it.

    The evidence for a lost frame can be too strong to pass over, and too weak to give up the pixel.
    It is then solved again as if that frame was lost, which changes its Stokes vector by Δ. The
    first result is kept. With even odds it is off by Δ, so its covariance grows by Δ Δᵀ / 2.
    `solved` is changed in place.
    """
    flag, place, slip = sequence_faults(channels, batch)
    solved["flag"] |= flag
    in_doubt = (slip != 0) & (flag == 0)
    if in_doubt.any() and "stokes_covariance" in solved:
        _, moved = before_and_after(batch[in_doubt], slip[in_doubt], place[in_doubt])
        change = method.solve(channels, moved)["stokes"] - solved["stokes"][in_doubt]
        solved["stokes_covariance"][in_doubt] += outer(change) / 2
        solved["stokes_error"] = errors_of(solved["stokes_covariance"])


def readable_frames(
    method: Method, channels: Channels, counts: Floats, error: Floats | None
) -> tuple[Bools, Ints]:
    """The frames that are not missing, spiked, saturated or copied, and each pixel's flag.

    `counts` and `error` are (pixel, exposure, beam). Finer faults need a model: they are left to
    `solve_without_outliers`, or to a method that solves its pixels together.
    """
    # A count of +inf marks saturation. If the level is known, the count is put at that level, so
    # that the tests below can tell a lone spike from light that is too bright.
    overflowed = _either(np.isposinf(counts))
    if overflowed.any():
        counts = np.where(np.isposinf(counts), method.saturation, counts)
    valid = usable_frames(counts)
    if error is not None:
        has_error = (error > 0) & (error < np.inf)
        valid &= has_error[..., 0] & has_error[..., 1] | overflowed
    missing = ~valid & ~overflowed
    if not valid.all():
        counts = np.where(valid[..., None], counts, 0)

    # A cosmic ray that fills the well says nothing of the light, so spikes are taken out first.
    spiked = np.zeros_like(valid)
    if method.reject_outliers and method.reject_spikes:
        spiked = spiked_frames(counts, channels.gain, valid)
    # Frames that clip in both beams look like copies, so clipping is sought first. If the very
    # brightest frame was repeated, that cannot be told apart, and the pixel counts as saturated.
    clipped = _either(clipped_values(counts, valid & ~spiked, method.saturation))
    valid &= ~spiked & ~clipped
    copied = copied_frames(counts, valid)
    valid &= ~copied
    return valid, (
        Flag.MISSING_FRAMES * (missing | copied).any(axis=1)
        | Flag.OUTLIERS * spiked.any(axis=1)
        | Flag.SATURATED * ((clipped | overflowed) & ~spiked).any(axis=1)
        | Flag.POOR_FIT * _stuck(counts, valid)
    )


def _either(beams: Bools) -> Bools:
    return beams[..., 0] | beams[..., 1]


def _stuck(counts: Floats, valid: Bools) -> Bools:
    """The pixels in which a beam never changes, or the two beams are always equal.

    Either would give Q, U and V that look like a measurement.
    """
    first, second = counts.T
    start = counts[np.arange(len(counts)), valid.argmax(axis=1)].T
    alike = [first == second, first == start[0], second == start[1]]
    return np.any([np.all(same.T | ~valid, axis=1) for same in alike], axis=0)
