"""The *witnesses*: the few pixels of a field on which the faults of its series are judged.

They are of two kinds. Those with the most modulated light show the states best, and the brightest
clip first. *Difference* here means beam 1 less beam 2.
"""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.faults import SUSPICION
from subnyquist.demodulators.preparation import LARGEST
from subnyquist.demodulators.regression import misfit

WITNESSES = 24
"""There are this many witnesses of each of the two kinds."""
FIRST_FRAMES = 16
"""The witnesses are chosen by this many of the first frames that are not lost."""
DEFECT_FRAMES = 256
"""Defects are sought in this many frames at the start of the series."""
UNEXPLAINED = 0.2
"""A pixel follows the states if they leave less than this share of its χ²."""


def chosen(channels: Channels, counts: Floats) -> tuple[Ints, ...]:
    """The indices of the witnesses in a part of a field, `counts` (pixels..., exposure, beam).

    A pixel is passed over as a defect of the detector if its difference varies far more than that
    of its neighbours. A small polarized source does so too, but it follows the states, and is kept.
    """
    early = counts[..., :DEFECT_FRAMES, :].astype(float)
    early[~(np.abs(early) < LARGEST).all(axis=-1)] = 0
    is_defect = _stands_out(np.var(early[..., 0] - early[..., 1], axis=-1), early.shape[-2])
    is_defect[is_defect] = ~_follows_states(channels, early[is_defect])
    return best(counts, eligible=~is_defect)


def _stands_out(variance: Floats, frames: int) -> Bools:
    """The pixels whose `variance` is above each of their neighbours', by an F test."""
    beside = np.zeros_like(variance)
    for axis in np.flatnonzero(np.array(variance.shape) > 1):
        beside = np.max([beside, np.roll(variance, 1, axis), np.roll(variance, -1, axis)], axis=0)
    return variance > special.fdtri(frames - 1, frames - 1, 1 - SUSPICION) * beside


def _follows_states(channels: Channels, counts: Floats) -> Bools:
    """The pixels of `counts` (pixel, exposure, beam) whose difference the stated states explain.

    Each end of these frames is fitted alone, since one slip cannot spoil both fits. The model is
    that of `closeup.py`, and is compared with a fit of the gains' mismatch alone.
    """
    every = np.arange(counts.shape[1])
    length = min(FIRST_FRAMES, len(every) // 2)
    runs = np.array([every[:length], every[-length:]])
    first, second = np.moveaxis(counts[:, runs, :, None], 3, 0)
    columns = np.concatenate([channels.with_constant[runs] * (first + second), first - second], -1)
    gram = columns.mT @ columns
    return np.any(misfit(gram).chi2 < UNEXPLAINED * misfit(gram[..., -2:, -2:]).chi2, axis=1)


def best(counts: Floats, eligible: Bools | bool = True) -> tuple[Ints, ...]:
    """The indices of the `eligible` pixels whose difference swings most, and of the brightest.

    So that a cosmic ray does not make a witness, the swing is taken between the quartiles, and the
    brightness is the second highest count.
    """
    is_lost = np.isnan(counts[..., 0]).all(axis=tuple(range(counts.ndim - 2)))
    first = np.argsort(is_lost, stable=True)[:FIRST_FRAMES]
    early = np.nan_to_num(counts[..., first, :].astype(float), posinf=0, neginf=0)
    differences = np.sort(early[..., 0] - early[..., 1])
    quarter = len(first) // 4
    swing = differences[..., -1 - quarter] - differences[..., quarter]
    brightness = np.sort(early.reshape(*swing.shape, -1))[..., -2]
    rankings = [np.argsort(-each * eligible, None, stable=True) for each in (swing, brightness)]
    return np.unravel_index(np.unique(np.array(rankings)[:, :WITNESSES]), swing.shape)
