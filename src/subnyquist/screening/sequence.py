"""Counts that follow another sequence of states than the stated one.

Each fault is a rival account of the same counts: the frames are shifted, one was lost or doubled,
the exposures were shorter than the number of frames implies, the cycle has another length, or the
modulator stopped. One comparison judges them all. With the model of `rivals` and an unknown noise,
each account has

    deviance = −2 ln L = freedom × ln χ² + ln|C| + ln(|Xᵀ C⁻¹ X| / |Xᵀ X|)

X holds the model's columns. A second axis of motion looks like a slip to plain least squares, so
the polarization may also walk at random: C_ij = δ_ij + τ min(i, j) A_i·A_j, at the best τ. Plain
least squares (τ = 0) picks the pixels and the slip that are worth this.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.regression import regress
from subnyquist.screening.rivals import RIDGE, Rivals, cycle_squares, plain_squares, stretches

LEAST_FRAMES = 12
"""With fewer, the model has too little freedom left to tell anything."""

WANDER = np.array([0, 0.03, 0.3, 3, 30, 500])
"""The values of τ that are tried."""

WITNESSES = 16
QUORUM = 0.3
"""A group is out of step if more than this share of so many of its pixels are."""

CACHE_PIXELS = 256
LEAST_STILL = 4
"""Frames before and after the place where the modulator may have stopped."""


def sequence_flags(channels: Channels, batch: Batch) -> np.ndarray:
    """`FRAMES_SHIFTED` or `OUT_OF_STEP` for each pixel whose counts follow another sequence."""
    flag = np.zeros(len(batch), int)
    if not batch.noise_known:  # allow for photon noise, of which a frame with no light has none
        batch = batch.keeping(batch.valid & (batch.total != 0))
        batch = replace(batch, variance=batch.variance * np.maximum(batch.total, 1))
    for rivals in stretches(channels):
        stretch = batch[:, rivals.start : rivals.start + len(rivals.frames)]
        undecided = np.flatnonzero((stretch.valid.sum(axis=1) >= LEAST_FRAMES) & (flag == 0))
        for first in range(0, len(undecided), CACHE_PIXELS):
            pixels = undecided[first : first + CACHE_PIXELS]
            wrong, shifted = _out_of_step(rivals, stretch[pixels])
            cause = np.where(shifted & (rivals.start == 0), Flag.FRAMES_SHIFTED, Flag.OUT_OF_STEP)
            flag[pixels] = cause * wrong
    return flag


def group_sequence_flag(channels: Channels, batch: Batch) -> int:
    """The same for pixels that lie in the same frames, where the most polarized speak for all."""
    power = batch.mean(batch.difference**2) / batch.mean(batch.variance)
    # Spread over the strongest quarter, since the very strongest are neighbours that tell the same.
    strong = np.argsort(-power, kind="stable")[: max(len(batch) // 4, WITNESSES)]
    flag = sequence_flags(channels, batch[strong[:: max(len(strong) // WITNESSES, 1)]])
    if np.count_nonzero(flag) <= QUORUM * len(flag):
        return 0
    return int(np.bincount(flag[flag > 0]).argmax())


def _out_of_step(rivals: Rivals, batch: Batch) -> tuple[Bools, Bools]:
    """Where a rival wins, and where that rival is a shift of all the frames."""
    # A wrong account gains by luck at most what its S and b can take from the noise.
    needed = special.chdtri(2 * rivals.design.shape[1], FALSE_ALARM)
    by_slip, by_other = _plain_gains(rivals, batch)
    wrong, shifted = np.zeros((2, len(batch)), bool)
    if np.any(promising := np.maximum(by_slip.max(axis=1), by_other) > needed / 2):
        batch = batch[promising]
        slip, near = rivals.slips[by_slip[promising].argmax(axis=1)].T
        exposures = rivals.exposures(slip, _best_place(rivals, batch, slip, near))
        stated, slipped = (_deviances(rivals, own) for own in _accounts(batch, exposures))
        for_slip = stated.min(axis=1) - slipped.min(axis=1)
        for_other = stated.min(axis=1) - (stated[:, 0] - by_other[promising])
        wrong[promising] = np.maximum(for_slip, for_other) > needed
        shifted[promising] = (for_slip > for_other) & (near == 0)
    return wrong, shifted


def _misfit(squares: Floats, rivals: Rivals, batch: Batch) -> Floats:
    """freedom × ln χ², for `squares` (pixel, account)."""
    freedom = batch.valid.sum(axis=1, keepdims=True) - (2 * rivals.design.shape[1] + 1)
    return freedom * np.log(np.maximum(squares, RIDGE))


def _plain_gains(rivals: Rivals, batch: Batch) -> tuple[Floats, Floats]:
    """The fall in deviance at τ = 0: for each slip (pixel, slip), and for the best other rival."""
    slipped = rivals.design_of(rivals.exposures(*rivals.slips.T))
    designs = np.stack([rivals.design_of(rivals.frames), *slipped, *rivals.cuts])
    deviance = _misfit(plain_squares(designs, batch), rivals, batch)
    stated, slips, others = np.split(deviance, [1, 1 + len(slipped)], axis=1)
    if rivals.cycles:
        # Each further coefficient costs ln(frames), by Schwarz's criterion.
        further = np.maximum(2 * (np.array(rivals.cycles) - designs.shape[-1]) - 1, 0)
        cycles = _misfit(cycle_squares(rivals, batch), rivals, batch)
        others = np.hstack([others, cycles + further * np.log(len(rivals.frames))])
    stopped = _misfit(_stopped_squares(rivals, batch)[:, None], rivals, batch)
    return stated - slips, np.max(stated - np.hstack([others, stopped]), axis=1)


def _stopped_squares(rivals: Rivals, batch: Batch) -> Floats:
    """χ² if the modulator stayed in one state from where the half-difference falls still.

    That place divides the frames into the two runs whose variances are likeliest to differ. The
    χ² is infinite where the second run is not clearly the quieter.
    """
    signal = batch.difference / np.where(batch.total > 0, batch.total, 1)
    sums = np.cumsum([batch.valid * signal**power for power in range(3)], axis=-1)
    frames, first, second = np.stack([sums, sums[..., -1:] - sums], axis=1)  # before, and after
    scatter = np.maximum(second - first**2 / np.maximum(frames, 1), RIDGE)
    variance = scatter / np.maximum(frames, 1)
    is_possible = (frames.min(axis=0) >= LEAST_STILL) & (variance[1] < variance[0] / 4)
    deviance = np.where(is_possible, np.sum(frames * np.log(variance), axis=0), np.inf)

    squares = np.full(len(batch), np.inf)
    if np.any(stills := is_possible.any(axis=1)):
        held = deviance[stills].argmin(axis=1) + 1
        columns = _columns(rivals, batch[stills], np.minimum(rivals.frames, held[:, None]))
        squares[stills] = regress(columns @ columns.mT).chi2
    return squares


def _columns(rivals: Rivals, batch: Batch, exposures: np.ndarray) -> Floats:
    """(pixel, column, frame): A, A u, the half-sum and last the data, each times its weight."""
    design = np.swapaxes(rivals.design_of(np.broadcast_to(exposures, batch.valid.shape)), 1, 2)
    others = np.stack([batch.total, batch.difference], axis=1)
    columns = np.concatenate([design, design * batch.fluctuation[:, None], others], axis=1)
    return columns * np.sqrt(batch.weights)[:, None]


def _best_place(rivals: Rivals, batch: Batch, slip: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The first frame after a slip that lies `near` some frame, at the S and b found there."""
    before, after = (_columns(rivals, batch, rivals.frames + own) for own in (0, slip[:, None]))
    fitted = np.where(rivals.frames < near[:, None, None], before, after)
    coefficients = regress(fitted @ fitted.mT).coefficients[:, None]
    gain = np.subtract(
        *((own[:, -1] - (coefficients @ own[:, :-1])[:, 0]) ** 2 for own in (before, after))
    )
    return np.argmin(np.cumsum(gain, axis=1) - gain, axis=1)


def _accounts(batch: Batch, exposures: np.ndarray) -> tuple[Batch, Batch]:
    """The frames where they are, and moved to the `exposures` that a slip says they are.

    A doubled frame, and those that would leave the stretch, are left out of both.
    """
    fresh = np.diff(exposures, prepend=-1) > 0
    stated = batch.keeping(batch.valid & fresh & (exposures < exposures.shape[1]))
    pixel, frame = np.nonzero(stated.valid)

    def moved(values: np.ndarray, empty: float = 0) -> np.ndarray:
        out = np.full_like(values, empty)
        out[pixel, exposures[pixel, frame]] = values[pixel, frame]
        return out

    total, difference, valid = moved(stated.total), moved(stated.difference), moved(stated.valid)
    return stated, Batch(total, difference, valid, moved(stated.variance, 1), batch.noise_known)


def _deviances(rivals: Rivals, batch: Batch) -> Floats:
    """(pixel, τ), under the stated design. Each missing frame gets a free value of its own."""
    walk, missing = rivals.walk, np.sum(~batch.valid, axis=1)
    weights = walk.weights(WANDER)
    rotated = np.tensordot(_columns(rivals, batch, rivals.frames), walk.basis, 1)
    squares, volume = np.empty((2, len(batch), len(WANDER)))
    for count in np.unique(missing):
        alike = missing == count
        gaps = np.nonzero(~batch.valid[alike])[1].reshape(alike.sum(), count)
        columns = np.concatenate([walk.basis[gaps], rotated[alike]], axis=1)
        grams = np.stack([(columns * own) @ columns.mT for own in weights], axis=1)
        diagonal = np.einsum("ptkk->ptk", grams)  # a view
        diagonal += RIDGE + 1e-12 * diagonal
        pivots = np.einsum("ptkk->ptk", np.linalg.cholesky(grams)) ** 2
        squares[alike], volume[alike] = pivots[..., -1], np.log(pivots[..., :-1]).sum(axis=-1)
    return _misfit(squares, rivals, batch) - np.log(weights).sum(axis=1) + volume - volume[:, :1]
