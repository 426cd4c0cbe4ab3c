"""Frames lost or doubled in mid-run: where it happened, and how strong the evidence is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.screening import directed
from subnyquist.screening.rivals import SLIPS, Rivals, plain_deviance
from subnyquist.screening.steady import fluctuation
from subnyquist.screening.wander import RIDGE, SHORT, Fit, fit_wander

JUMP = 10.0
"""The χ² from which a jump in the polarization is tried as the place of a slip."""

CONCLUSIVE = 50.0
"""Evidence that needs no second look."""

OFF_THE_LINE = -1.0
"""No slip is sought if wander along one line fits better by more than this deviance."""

NEARBY = np.arange(-5, 6)

WANDERING_HANDICAP = 6.0
"""Wander offers a slip many chances to fit by luck, so there it must win by this much more."""


def judge(
    rivals: Rivals, batch: Batch, slip: np.ndarray, near: np.ndarray, thorough: bool
) -> tuple[Floats, np.ndarray]:
    """The deviance by which a slip beats the stated sequence, and the first frame after it.

    `slip` and `near` are a first guess. Where the polarization wanders, that guess is often wrong,
    and only a `thorough` search finds a slip in a cycle.
    """
    place = _best_place(rivals, batch, slip, near)
    evidence, wanders = _evidence(rivals, batch, slip, place)
    if thorough and len(some := np.flatnonzero(wanders & (evidence < CONCLUSIVE))):
        evidence[some], place[some] = _search(
            rivals, batch[some], evidence[some], slip[some], place[some]
        )
    return evidence - WANDERING_HANDICAP * wanders, place


def _best_place(rivals: Rivals, batch: Batch, slip: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The first frame after a slip that lies `near` some frame, at the S and b found there."""
    u, data = fluctuation(batch)[..., None], batch.difference * batch.valid

    def columns(place: np.ndarray) -> Floats:
        design = np.take(rivals.stated.design, rivals.slipped(slip, place), axis=0, mode="wrap")
        return np.concatenate([design * batch.valid[..., None], design * u], axis=-1)

    fitted = columns(near)
    across = np.swapaxes(fitted, 1, 2)
    gram = across @ fitted + RIDGE * np.eye(fitted.shape[-1])
    coefficients = np.linalg.solve(gram, across @ data[..., None])
    before, after = (
        (data - (columns(np.full(len(batch), place)) @ coefficients)[..., 0]) ** 2
        for place in (len(rivals.time), 0)
    )
    return np.argmin(np.cumsum(before - after, axis=1) - (before - after), axis=1)


def _accounts(
    rivals: Rivals, batch: Batch, slip: np.ndarray, place: np.ndarray
) -> tuple[Batch, Batch]:
    """The frames where they are, and where the slip says that they belong.

    The two next to `place` are in doubt, and are left out of both if the series can spare them.
    """
    slot = rivals.slipped(slip, place)
    doubtful = (rivals.time >= place[:, None] - 1) & (rivals.time <= place[:, None])
    if len(rivals.time) <= SHORT:
        doubtful = (rivals.time == place[:, None]) & (slip[:, None] < 0)
    stated = replace(batch, valid=batch.valid & ~doubtful & (slot >= 0) & (slot < len(rivals.time)))
    pixel, frame = np.nonzero(stated.valid)

    def moved(values: np.ndarray) -> np.ndarray:
        out = np.zeros_like(values)
        out[pixel, slot[pixel, frame]] = values[pixel, frame]
        return out

    total, difference, variance = moved(batch.total), moved(batch.difference), moved(batch.variance)
    return stated, Batch(total, difference, moved(stated.valid), variance, batch.noise_known)


def _evidence(
    rivals: Rivals, batch: Batch, slip: np.ndarray, place: np.ndarray
) -> tuple[Floats, np.ndarray]:
    """The deviance that the slip gains, and whether the polarization may wander."""
    stated, rival = (
        fit_wander(rivals.stated, own) for own in _accounts(rivals, batch, slip, place)
    )
    wanders = (rival.wander > 0) | ((stated.wander > 0) & (batch.valid.sum(axis=1) > SHORT))
    return stated.deviance - rival.deviance, wanders


def _search(
    rivals: Rivals, batch: Batch, evidence: Floats, slip: np.ndarray, place: np.ndarray
) -> tuple[Floats, np.ndarray]:
    """Look again, with wander that may keep to one line. A slip turns that line."""
    model, fit = rivals.stated, fit_wander(rivals.stated, batch)
    in_order = np.broadcast_to(rivals.time, batch.valid.shape)
    stated = directed.by_shape(model, batch, in_order, directed.step_covariances(model, fit))
    on_line, off_line = stated[:, directed.ALONG_A_LINE], stated[:, ~directed.ALONG_A_LINE]
    turned = on_line.min(axis=1) - off_line.min(axis=1) > OFF_THE_LINE
    some = np.flatnonzero(turned | (evidence > 0))
    if len(some):
        batch = batch[some]
        slip, near = _best_guess(rivals, batch, fit[some], evidence[some], slip[some], place[some])
        slipped, place[some] = _directed_slip(rivals, batch, slip, near)
        evidence[some] = stated[some].min(axis=1) - slipped
    return evidence, place


def _best_guess(
    rivals: Rivals, batch: Batch, fit: Fit, evidence: Floats, slip: np.ndarray, place: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    for some, other, at in _guesses(rivals, batch, fit):
        found, _ = _evidence(rivals, batch[some], other, at)
        better = found > evidence[some]
        won = some[better]
        evidence[won], slip[won], place[won] = found[better], other[better], at[better]
    return slip, place


def _guesses(
    rivals: Rivals, batch: Batch, fit: Fit
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Pixels, and a slip and a place for each, found in ways that wander does not mislead."""
    for slip in SLIPS:
        score = directed.from_here_on(fit.pull[..., None] * rivals.change(slip), axis=1)
        precision = rivals.jump_precision[slip][fit.wander]
        jump = np.einsum("pjk,pjkl,pjl->pj", score, precision, score) / fit.variance[:, None]
        if len(some := np.flatnonzero(jump.max(axis=1) > JUMP)):
            yield some, np.full_like(some, slip), jump[some].argmax(axis=1)
    if rivals.cycle:
        changes = _changes(batch, rivals.cycle)
        deviance = plain_deviance(rivals.designs[: len(rivals.slips) + 1], changes)
        if len(some := np.flatnonzero(deviance[:, 1:].min(axis=1) < deviance[:, 0] - 1)):
            slips, near = rivals.slips[deviance[some, 1:].argmin(axis=1)].T
            yield some, slips, _best_place(rivals, changes[some], slips, near) - rivals.cycle // 2


def _changes(batch: Batch, cycle: int) -> Batch:
    """Each frame less the one a `cycle` before. That keeps b, and removes S and slow wander."""
    valid = batch.valid & np.roll(batch.valid, cycle, axis=1)
    valid[:, :cycle] = False
    total, difference = (
        valid * (own - np.roll(own, cycle, axis=1)) for own in (batch.total, batch.difference)
    )
    return replace(
        batch, total=total, difference=difference, valid=valid | ~valid.any(1, keepdims=True)
    )


def _directed_slip(
    rivals: Rivals, batch: Batch, slip: np.ndarray, place: np.ndarray
) -> tuple[Floats, np.ndarray]:
    """The deviance and place of the best slip: sought everywhere, and then near the best."""
    model, pixels = rivals.stated, np.arange(len(batch))
    for others, offsets in ((rivals.slips, np.zeros(1, int)), (rivals.slips[:0], NEARBY)):
        moved = _accounts(rivals, batch, slip, place)[1]
        gammas = directed.step_covariances(model, fit_wander(model, moved))
        own = np.stack(np.broadcast_arrays(slip[:, None], place[:, None] + offsets), axis=-1)
        tried = np.concatenate([own, np.broadcast_to(others, (len(batch), *others.shape))], axis=1)
        exposures = rivals.slipped(tried[..., 0], tried[..., 1])
        likely = gammas[:, [directed.LIKELY_SHAPE]]
        slip, place = tried[pixels, directed.deviance(model, batch, exposures, likely).argmin(1)].T
    return directed.by_shape(model, batch, rivals.slipped(slip, place), gammas).min(axis=1), place
