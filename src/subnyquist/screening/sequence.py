"""Counts that follow another sequence of states than the stated one.

Each fault is a rival account of the same counts: the frames are shifted, one was lost or doubled,
the exposures were shorter than the number of frames implies, the cycle has another length, or the
modulator stopped. One comparison judges them all. With the model of `rivals` and an unknown noise,
each account has

    deviance = −2 ln L = freedom × ln χ² + ln|C| + ln(|Xᵀ C⁻¹ X| / |Xᵀ X|)

X holds the model's columns. A second axis of motion looks like a slip to plain least squares, so
the polarization may also walk at random: C_ij = δ_ij + τ min(i, j) A_i·A_j, at the best τ. Plain
least squares (τ = 0) picks the pixels that are worth this.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.regression import regress
from subnyquist.demodulators.strength import Covariances
from subnyquist.screening.rivals import (
    PLACES,
    RIDGE,
    SLIPS,
    Rivals,
    cycle_squares,
    plain_squares,
    stretches,
)

LEAST_FRAMES = 12
"""With fewer, the model has too little freedom left to tell anything."""

WANDER = np.array([0, 0.03, 0.3, 3, 30, 500])
"""The values of τ that are tried."""
USUAL_WANDER = 3
"""The τ at which a slip's place is sought."""

CACHE_PIXELS = 256
LEAST_STILL = 4
"""Frames before and after the place where the modulator may have stopped."""


class Faults(NamedTuple):
    flag: np.ndarray
    """(pixel,): `FRAMES_SHIFTED`, `OUT_OF_STEP` or 0."""
    place: np.ndarray
    """The first frame that is out of step."""


def sequence_faults(channels: Channels, batch: Batch) -> Faults:
    """Which pixels' counts follow another sequence than the stated one, and from where."""
    flag, place = np.zeros((2, len(batch)), int)
    if not batch.noise_known:  # allow for photon noise, of which a frame with no light has none
        batch = batch.keeping(batch.valid & (batch.total != 0))
        batch = replace(batch, variance=batch.variance * np.maximum(batch.total, 1))
    for rivals in stretches(channels):
        stretch = batch[:, rivals.start : rivals.start + len(rivals.frames)]
        undecided = np.flatnonzero((stretch.valid.sum(axis=1) >= LEAST_FRAMES) & (flag == 0))
        for first in range(0, len(undecided), CACHE_PIXELS):
            pixels = undecided[first : first + CACHE_PIXELS]
            wrong, shifted, frame = _out_of_step(rivals, stretch[pixels])
            cause = np.where(shifted & (rivals.start == 0), Flag.FRAMES_SHIFTED, Flag.OUT_OF_STEP)
            flag[pixels], place[pixels] = cause * wrong, rivals.start + frame
    return Faults(flag, place)


def _out_of_step(rivals: Rivals, batch: Batch) -> tuple[Bools, Bools, np.ndarray]:
    """Where a rival wins, where that rival is a shift of all the frames, and where it begins."""
    # A wrong account gains by luck at most what its S and b can take from the noise.
    needed = special.chdtri(2 * rivals.design.shape[1], FALSE_ALARM)
    by_slip, by_other, place = _plain_gains(rivals, batch)
    suspect = np.maximum(by_slip, by_other) > needed / 2
    if rivals.cycles or suspect.any():
        stated = _deviances(rivals, batch, rivals.walks[0])
        by_wander = stated[:, 0] - stated.min(axis=1)
        by_other -= by_wander
        suspect |= bool(rivals.cycles) & (by_wander > needed / 2)  # it can hide a cycle's slip

    by_slip[:] = 0
    if suspect.any():
        by_slip[suspect], slip_place = _best_slip(rivals, batch[suspect], needed)
        place[suspect] = np.where((by_slip > by_other)[suspect], slip_place, place[suspect])
    shifted = (by_slip > by_other) & (place < len(rivals.frames) / PLACES)
    return np.maximum(by_slip, by_other) > needed, shifted, place * ~shifted


def _best_slip(rivals: Rivals, batch: Batch, needed: float) -> tuple[Floats, np.ndarray]:
    """The fall in deviance that the likeliest slip gives, and the first frame after it.

    A slip lies where the frames before it, as they are, and those after it, moved, fit best. A
    second place is tried too: the first frame or, since no cycle shows that, the next best.
    """
    before = _running_squares(rivals, batch, 0, slice(None))
    slips, places = np.repeat(SLIPS, 2), []
    for slip in SLIPS:
        squares = (
            before[:, :-1] + _running_squares(rivals, batch, slip, slice(None, None, -1))[:, 1:]
        )
        best = squares.argmin(axis=1) + 1
        squares[np.abs(rivals.frames[1:] - best[:, None]) < PLACES / 2] = np.inf
        places += [(squares.argmin(axis=1) + 1) * bool(rivals.cycles), best]

    evidence = [
        _evidence(rivals, batch, *own, rivals.walks[:1]) for own in zip(slips, places, strict=True)
    ]
    # Choosing a place has cost ln(frames) twice over, and the first frame needs no choice.
    best = np.argmax(evidence - 2 * np.log(len(rivals.frames)) * np.sign(places), axis=0)
    gain, place = np.choose(best, evidence), np.choose(best, places)
    if np.any(unsure := (gain > 0) & (gain < needed)):
        gain[unsure] = _evidence(
            rivals, batch[unsure], slips[best[unsure]], place[unsure], rivals.walks
        )
    return gain, place


def _evidence(
    rivals: Rivals, batch: Batch, slip: np.ndarray, place: np.ndarray, walks: Sequence[Covariances]
) -> Floats:
    """(pixel,): the fall in deviance if `slip` frames were lost before the frame `place`."""
    stated, slipped = (
        np.hstack([_deviances(rivals, account, walk) for walk in walks]).min(axis=1)
        for account in _accounts(batch, rivals.exposures(slip, place))
    )
    return stated - slipped


def _running_squares(rivals: Rivals, batch: Batch, slip: int, order: slice) -> Floats:
    """(pixel, frame): χ² of the frames up to each one, taken in this `order`, after a `slip`."""
    walk = rivals.walks[0]
    covariance = walk.basis * (1 + USUAL_WANDER * walk.power) @ walk.basis.T
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[order, order]))
    white = whitening @ _columns(rivals, batch, rivals.frames + slip)[..., order].mT
    return _pivots(np.cumsum(white[..., None] * white[..., None, :], axis=1))[:, order, -1]


def _pivots(grams: Floats) -> Floats:
    """What each column's sum of squares is, once the columns before it are fitted."""
    diagonal = np.einsum("...kk->...k", grams)  # a view
    diagonal += RIDGE + 1e-12 * diagonal
    return np.einsum("...kk->...k", np.linalg.cholesky(grams)) ** 2


def _misfit(squares: Floats, rivals: Rivals, batch: Batch) -> Floats:
    """freedom × ln χ², for `squares` (pixel, account)."""
    freedom = batch.valid.sum(axis=1, keepdims=True) - (2 * rivals.design.shape[1] + 1)
    return freedom * np.log(np.maximum(squares, RIDGE))


def _plain_gains(rivals: Rivals, batch: Batch) -> tuple[Floats, Floats, np.ndarray]:
    """The fall in deviance at τ = 0: for the best slip, and for the best other rival.

    Also the frame at which that other rival begins.
    """
    slipped = rivals.design_of(rivals.exposures(*rivals.slips.T))
    designs = np.stack([rivals.design_of(rivals.frames), *slipped, *rivals.cuts])
    deviance = _misfit(plain_squares(designs, batch), rivals, batch)
    stated, slips, others = np.split(deviance, [1, 1 + len(slipped)], axis=1)
    if rivals.cycles:
        # Each further coefficient costs ln(frames), by Schwarz's criterion.
        further = np.maximum(2 * (np.array(rivals.cycles) - designs.shape[-1]) - 1, 0)
        cycles = _misfit(cycle_squares(rivals, batch), rivals, batch)
        others = np.hstack([others, cycles + further * np.log(len(rivals.frames))])
    squares, held = _stopped_squares(rivals, batch)
    gains = stated - np.hstack([_misfit(squares[:, None], rivals, batch), others])
    return np.max(stated - slips, axis=1), gains.max(axis=1), held * (gains.argmax(axis=1) == 0)


def _stopped_squares(rivals: Rivals, batch: Batch) -> tuple[Floats, np.ndarray]:
    """χ² if the modulator stayed in one state from where the half-difference falls still.

    Also that place. It divides the frames into the two runs whose variances are likeliest to
    differ. The χ² is infinite where the second run is not clearly the quieter.
    """
    signal = batch.difference / np.where(batch.total > 0, batch.total, 1)
    sums = np.cumsum([batch.valid * signal**power for power in range(3)], axis=-1)
    frames, first, second = np.stack([sums, sums[..., -1:] - sums], axis=1)  # before, and after
    scatter = np.maximum(second - first**2 / np.maximum(frames, 1), RIDGE)
    variance = scatter / np.maximum(frames, 1)
    is_possible = (frames.min(axis=0) >= LEAST_STILL) & (variance[1] < variance[0] / 4)
    deviance = np.where(is_possible, np.sum(frames * np.log(variance), axis=0), np.inf)

    squares, held = np.full(len(batch), np.inf), deviance.argmin(axis=1) + 1
    if np.any(stills := is_possible.any(axis=1)):
        columns = _columns(rivals, batch[stills], np.minimum(rivals.frames, held[stills, None]))
        squares[stills] = regress(columns @ columns.mT).chi2
    return squares, held


def _columns(rivals: Rivals, batch: Batch, exposures: np.ndarray) -> Floats:
    """(pixel, column, frame): A, A u, the half-sum and last the data, each times its weight."""
    design = np.swapaxes(rivals.design_of(np.broadcast_to(exposures, batch.valid.shape)), 1, 2)
    others = np.stack([batch.total, batch.difference], axis=1)
    columns = np.concatenate([design, design * batch.fluctuation[:, None], others], axis=1)
    return columns * np.sqrt(batch.weights)[:, None]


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


def _deviances(rivals: Rivals, batch: Batch, walk: Covariances) -> Floats:
    """(pixel, τ), under the stated design. Each missing frame gets a free value of its own."""
    missing = np.sum(~batch.valid, axis=1)
    weights = walk.weights(WANDER)
    rotated = np.tensordot(_columns(rivals, batch, rivals.frames), walk.basis, 1)
    squares, volume = np.empty((2, len(batch), len(WANDER)))
    for count in np.unique(missing):
        alike = missing == count
        gaps = np.nonzero(~batch.valid[alike])[1].reshape(alike.sum(), count)
        columns = np.concatenate([walk.basis[gaps], rotated[alike]], axis=1)
        grams = np.stack([(columns * own) @ columns.mT for own in weights], axis=1)
        pivots = _pivots(grams)
        squares[alike], volume[alike] = pivots[..., -1], np.log(pivots[..., :-1]).sum(axis=-1)
    return _misfit(squares, rivals, batch) - np.log(weights).sum(axis=1) + volume - volume[:, :1]
