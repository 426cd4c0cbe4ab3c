"""The tests on the half-difference, applied to a series of any length a stretch at a time."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from subnyquist.core.arrays import Bools
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.screening import outliers, sequence
from subnyquist.screening.steady import Steady
from subnyquist.screening.wander import Wander, stretch

LONGEST = 128
"""Exposures in a stretch. The cost of each frame grows with it."""

LEAST_FRAMES = 12
"""With fewer, the model has too little freedom left to tell anything."""

WITNESSES = 16
QUORUM = 0.3
"""A group is out of step if more than this share of so many of its pixels are."""

CACHE_VALUES = 25_600
"""Pixels × exposures at once, so that the work stays in cache."""


def find_outliers(channels: Channels, batch: Batch, chance: float) -> Bools:
    """The frames to leave out. `chance` is how often a sound pixel may lose one."""
    found = np.zeros(batch.valid.shape, bool)
    for where in _stretches(channels, overlap=False):
        for pixels, part in _parts(batch, where):
            steady, wander = _models(channels, where.start, where.stop)
            each = chance / channels.timing.exposures
            found[pixels, where] = outliers.outlying_frames(steady, wander, part, each)
    return found


def sequence_flags(channels: Channels, batch: Batch, thorough: bool = True) -> np.ndarray:
    """`FRAMES_SHIFTED` or `OUT_OF_STEP` for each pixel whose counts follow another sequence."""
    flag = np.zeros(len(batch), int)
    for where in _stretches(channels, overlap=True):
        for pixels, part in _parts(batch, where):
            if np.any(undecided := flag[pixels] == 0):
                rivals = _rivals(channels, where.start, where.stop)
                wrong, shifted = sequence.out_of_step(rivals, part[undecided], thorough)
                cause = np.where(
                    shifted & (where.start == 0), Flag.FRAMES_SHIFTED, Flag.OUT_OF_STEP
                )
                flag[pixels[undecided][wrong]] = cause[wrong]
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


@lru_cache(maxsize=128)
def _models(channels: Channels, start: int, stop: int) -> tuple[Steady, Wander]:
    rows = channels.difference_rows[start:stop, :, 1:]
    return Steady(rows), Wander.of(rows)


@lru_cache(maxsize=128)
def _rivals(channels: Channels, start: int, stop: int) -> sequence.Rivals:
    return sequence.Rivals(channels.difference_rows[..., 1:], slice(start, stop))


def _stretches(channels: Channels, *, overlap: bool) -> list[slice]:
    """A cycle shows a slip only where it happens, so with `overlap` each seam is covered too."""
    exposures = channels.timing.exposures
    edges = np.linspace(0, exposures, 2 * math.ceil(exposures / LONGEST) + 1).astype(int).tolist()
    spans = zip(edges, edges[2:], strict=False) if overlap else pairwise(edges[::2])
    return [slice(*span) for span in spans]


def _parts(batch: Batch, where: slice) -> list[tuple[np.ndarray, Batch]]:
    """The pixels with enough frames in a stretch, a few at a time. Very noisy frames are hidden."""
    part = stretch(batch, where)
    if part.noise_known:
        usual = np.exp(np.sum(np.log(part.variance) * part.valid, 1) / part.valid.sum(1).clip(1))
        part = replace(part, valid=part.valid & (part.variance < 25 * usual[:, None]))
    enough = np.flatnonzero(part.valid.sum(axis=1) >= LEAST_FRAMES)
    size = CACHE_VALUES // part.valid.shape[1]
    groups = [enough[start : start + size] for start in range(0, len(enough), size)]
    return [(pixels, part[pixels]) for pixels in groups]
