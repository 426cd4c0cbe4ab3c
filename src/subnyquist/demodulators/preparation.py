"""From raw counts to the batch that a method solves, and back to the counts' unit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.core.blocks import in_parts
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT, FALSE_ALARM
from subnyquist.demodulators.flags import Flag, keep_causes
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.variables import VARIABLES, unsolved
from subnyquist.physics.efficiency import is_lost

LARGEST = 1e100
"""A count beyond this is a fill value, and its square could overflow."""

OVERPOLARIZED_SIGMAS = 4.0
"""Fully polarized light is measured above 1 half the time, so the excess must be this many σ."""


def usable_frames(counts: Floats) -> Bools:
    """Which frames of `counts` (pixel, exposure, beam) are finite and not blank.

    In very faint light both beams can truly count nothing, and then each also does so alone. Such
    frames are blank only if the beams are dark together more often than chance allows.
    """
    first, second = np.moveaxis(counts, -1, 0)
    finite = (np.abs(first) < LARGEST) & (np.abs(second) < LARGEST)
    dark = (first == 0) & (second == 0)
    if dark.any():
        # If the beams are dark independently, in the shares `one` and `other` of the frames, then
        # both are in the share one × other, with the standard deviation `spread`.
        frames = np.maximum(finite.sum(axis=1), 1)
        both, one, other = np.sum(finite & [dark, first == 0, second == 0], axis=2) / frames
        spread = np.sqrt(one * (1 - one) * other * (1 - other) / frames)
        by_chance = both - one * other < -special.ndtri(FALSE_ALARM) * spread
        dark[by_chance & (both < np.minimum(one, other))] = False
    return finite & ~dark


def solvable(method: Method, channels: Channels, valid: Bools) -> Bools:
    """The pixels whose `valid` frames are enough for `method`, and separate Q, U and V."""
    frames = valid.sum(axis=1)
    enough = frames >= method.least_exposures(channels.components)
    gapped = enough & (frames < valid.shape[1])
    enough[gapped] = ~is_lost(channels.efficiency(valid[gapped])).any(axis=1)
    return enough


class Prepared(NamedTuple):
    """The pixels that can be solved, ready for a method.

    Attributes:
        batch: their counts.
        alive: for every pixel that was given, whether it is in the batch.
        intensity: for each pixel of the batch, its mean half-sum in counts, which is its unit
            there.
    """

    batch: Batch
    alive: Bools
    intensity: Floats


def normalise(
    method: Method, channels: Channels, counts: Floats, error: Floats | None, valid: Bools
) -> Prepared:
    """The `valid` frames of the pixels that can be solved, in units of their mean intensity."""
    first, second = (
        np.where(valid, counts[..., beam], 0) / channels.gain[:, beam] for beam in (0, 1)
    )
    total = (first + second) / 2
    difference = (first - second) / 2
    intensity = total.sum(axis=1) / np.maximum(valid.sum(axis=1), 1)
    alive = (intensity > 0) & solvable(method, channels, valid)

    valid = valid[alive]
    unit = intensity[alive, None]
    relative = channels.gain.mean() / channels.gain
    if error is not None:
        relative = error[alive] / (unit[..., None] * channels.gain)
    # `relative` is each beam's error, and (beam 1 ± beam 2) / 2 has the variance (σ₁² + σ₂²) / 4.
    variance = np.where(valid, relative[..., 0] ** 2 + relative[..., 1] ** 2, 2) / 4
    variance = np.maximum(variance, EXACT**2)  # or the square of a signal over it could overflow
    batch = Batch(total[alive] / unit, difference[alive] / unit, valid, variance, error is not None)
    return Prepared(batch, alive, intensity[alive])


def finish(method: Method, channels: Channels, prepared: Prepared, solved: Arrays) -> Arrays:
    """What a method has `solved`, in the counts' unit and with NaN for the dead pixels.

    A pixel is flagged if its values are not finite, or if its light is more than fully polarized.
    """
    stokes = solved["stokes"]
    error = solved.get("stokes_error", 0 * stokes)
    allowance = OVERPOLARIZED_SIGMAS * np.hypot(error[:, 0], error[:, 1:].max(axis=1))
    is_over = np.linalg.norm(stokes[:, 1:], axis=1) > stokes[:, 0] * (1 + 1e-9) + allowance
    has_failed = ~np.isfinite(stokes + error).all(axis=1)
    solved["flag"] |= Flag.OVERPOLARIZED * is_over | Flag.NO_SOLUTION * has_failed

    out = unsolved(method, channels, len(prepared.alive))
    out["flag"][:] = Flag.NO_SOLUTION
    for name, array in out.items():
        array[prepared.alive] = (solved[name].T * prepared.intensity ** VARIABLES[name][1]).T
    return out


def batches(method: Method, channels: Channels, rows: Ints) -> list[Ints]:
    """The pixels' numbers `rows`, in equal parts of about the size that suits the method."""
    count = max(round(len(rows) * channels.timing.steps / method.batch_steps), 1)
    return in_parts(rows, 4 * math.ceil(len(rows) / count / 4))  # the FFT takes four at a time


def solve_unscreened(
    method: Method, channels: Channels, counts: Floats, error: Floats | None
) -> Iterator[Arrays]:
    """The outputs for each batch of simulated `counts` and `error` (pixel, exposure, beam).

    The paper's experiments take this way, so that code for users' data reruns none of them.
    """
    for rows in batches(method, channels, np.arange(len(counts))):
        their_error = None if error is None else error[rows]
        prepared = normalise(
            method, channels, counts[rows], their_error, usable_frames(counts[rows])
        )
        out = finish(method, channels, prepared, method.solve(channels, prepared.batch))
        yield out | {"flag": keep_causes(out["flag"])}
