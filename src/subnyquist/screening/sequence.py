"""Counts that follow another sequence of states than the stated one.

Each fault is a rival account of the same counts: a frame was lost or doubled, the exposures were
shorter than the number of frames implies, or the cycle has another length. Plain least squares
picks the best rival of each kind, and the full model judges it against the stated sequence. A
rival has to explain the counts *instead of* that sequence, which rough seeing does not help it do.
"""

from collections.abc import Iterator

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.screening import slips
from subnyquist.screening.rivals import (
    Rivals,
    cycle_deviance,
    empty_deviance,
    plain_deviance,
)
from subnyquist.screening.wander import Wander, fit_wander

EVIDENCE = 15.0
FEW_FRAMES = 8
"""The deviance by which a rival must win. It is doubled at so few frames, where σ is ill known."""

PROMISE = 1.0
"""The deviance by which it must win in plain least squares, to be judged at all."""

SIGNAL = 18.0
"""The same, against no polarization at all."""


def out_of_step(rivals: Rivals, batch: Batch, thorough: bool) -> tuple[Bools, Bools]:
    """Where a rival wins, and where that rival is a shift of all the frames."""
    needed = EVIDENCE * (1 + FEW_FRAMES / batch.valid.sum(axis=1))
    best, shifted = needed.copy(), np.zeros(len(batch), bool)
    for pixels, evidence, throughout in _contests(rivals, batch, thorough):
        wins = evidence > best[pixels]
        best[pixels[wins]], shifted[pixels[wins]] = evidence[wins], throughout[wins]
    return best > needed, shifted


def _contests(
    rivals: Rivals, batch: Batch, thorough: bool
) -> Iterator[tuple[np.ndarray, Floats, Bools]]:
    """For each rival: the pixels where it has promise, its evidence, and if it is a plain shift."""
    deviance = plain_deviance(rivals.designs, batch)
    # Where the stated sequence finds no signal, some rival always finds a little, by luck.
    to_beat = np.minimum(deviance[:, :1], empty_deviance(batch) - SIGNAL)
    by_slip, by_cut = np.split(to_beat - deviance[:, 1:], [len(rivals.slips)], axis=1)
    if len(pixels := np.flatnonzero(by_slip.max(axis=1) > PROMISE)):
        slip, near = rivals.slips[by_slip[pixels].argmax(axis=1)].T
        evidence, place = slips.judge(rivals, batch[pixels], slip, near, thorough)
        yield pixels, evidence, place <= 2
    for cut, pixels in _favourites(by_cut):
        yield _contest(rivals.stated, Wander.of(rivals.cuts[cut]), batch, pixels)
    if rivals.cycles:
        for cycle, pixels in _favourites(to_beat - cycle_deviance(rivals, batch)):
            rival = Wander.of(rivals.phases(rivals.cycles[cycle])[:, None])
            yield _contest(rivals.stated, rival, batch, pixels)


def _favourites(gain: Floats) -> Iterator[tuple[int, np.ndarray]]:
    """Each rival that has the most `gain` (pixel, rival) somewhere, and those pixels."""
    if gain.size:
        best, promising = gain.argmax(axis=1), gain.max(axis=1) > PROMISE
        for rival in np.unique(best[promising]):
            yield rival, np.flatnonzero(promising & (best == rival))


def _contest(
    stated: Wander, rival: Wander, batch: Batch, pixels: np.ndarray
) -> tuple[np.ndarray, Floats, Bools]:
    evidence = (
        fit_wander(stated, batch[pixels]).deviance - fit_wander(rival, batch[pixels]).deviance
    )
    return pixels, evidence, np.zeros(len(pixels), bool)
