"""Faults that happen to the camera or the modulator, and so to every pixel of a series.

They are judged once, before any pixel is solved. The witnesses are the pixels with the most
modulated light, and the brightest, wherever in the field they lie.
"""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.notices import warn
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.demodulators.preparation import normalise, usable_frames
from subnyquist.screening.copies import copied_frames
from subnyquist.screening.hypotheses import SLIPS
from subnyquist.screening.saturation import clipped_values
from subnyquist.screening.screen import readable_frames
from subnyquist.screening.sequence import sequence_faults

WITNESSES = 24
"""Of each of the two kinds."""
AUDITION = 16
"""The first frames, by which they are chosen."""
QUORUM = 0.3
"""A series is out of step if the witnesses that say so have this share of the modulated power."""
END = 16
"""The frames at either end in which a slip leaves too little for a single witness to judge by."""
DECISIVE = 25
"""There, another sequence is believed if the witnesses' χ² falls by this factor."""


class Faults(NamedTuple):
    copied: Bools
    """(exposure,): the frames that repeat the one before, and are to be left out."""
    flag: int = 0
    """A fault that leaves no pixel usable."""
    ceiling: float | None = None
    """The count at which the camera is seen to clip."""


def witnesses(counts: Floats) -> tuple[np.ndarray, ...]:
    """The indices of the witnesses among `counts` (pixels..., exposure, beam).

    A pixel's swing is taken between quartiles, so that a cosmic ray does not make a witness.
    """
    early = counts[..., :AUDITION, :].astype(float)
    early[~np.isfinite(early)] = 0
    ranked, quarter = np.sort(early[..., 0] - early[..., 1]), early.shape[-2] // 4
    swing = ranked[..., -1 - quarter] - ranked[..., quarter]
    best = [
        np.argsort(-merit, None, stable=True)[:WITNESSES]
        for merit in (swing, early.max(axis=(-2, -1)))
    ]
    return np.unravel_index(np.union1d(*best), swing.shape)


def judge(method: Method, channels: Channels, counts: Floats, error: Floats | None) -> Faults:
    """What the witnesses' `counts` (pixel, exposure, beam) say. A warning names the frames."""
    counts = counts.astype(float)
    copied = np.mean(copied_frames(counts, usable_frames(counts)), axis=0) > 0.5
    if copied.any():
        warn(f"frames that repeat the one before were left out: {_named(copied)}, counted from 0")
    counts[:, copied] = np.nan

    as_one = counts.reshape(1, -1, 2)
    clipped = as_one[clipped_values(as_one, usable_frames(as_one), None)]
    ceiling = clipped.min() if len(clipped) else None

    valid, flag = readable_frames(method, channels, counts, error)
    batch, _, intensity, _ = normalise(method, channels, counts, error, valid, flag)
    power = np.var(batch.difference, axis=1, where=batch.valid) * intensity**2
    heard = np.argsort(-power, stable=True)[:WITNESSES:3]  # next in rank is often next door
    batch, intensity, power = batch[heard], intensity[heard], power[heard]
    flag, place = sequence_faults(channels, batch)
    if power @ (flag > 0) > QUORUM * power.sum():
        fault = int(np.bincount(flag[flag > 0]).argmax())
        frame = round(np.median(place[flag == fault]))
    else:
        frame = _slip_near_an_end(channels, batch, intensity)
        fault = Flag.OUT_OF_STEP * (frame > 0)
    if fault:
        warn(
            f"from about frame {frame} on, counted from 0, the counts do not follow the "
            "modulation, so no pixel is usable. Put a NaN frame in the place of a lost one, or "
            "cut the series there"
        )
    return Faults(copied, fault, ceiling)


def _slip_near_an_end(channels: Channels, batch: Batch, intensity: Floats) -> int:
    """The first frame after a slip or a stop, if the double ratio then fits far better; else 0."""
    design = np.column_stack([channels.design, np.ones(len(channels.design))])
    everything = np.arange(len(design))
    for frames in (everything[:END], everything[-END:]) * (len(design) >= 2 * channels.components):
        places = frames[1:, None]
        slipped = [frames + slip * (frames >= places) for slip in SLIPS]
        accounts = np.vstack([frames, *slipped, np.minimum(frames, places - 1)])
        part = batch[:, frames]
        columns = np.take(design, accounts, axis=0, mode="wrap")[:, None] * part.total[..., None]
        data = part.difference[..., None]
        residual = data - columns @ (np.linalg.pinv(columns) @ data)
        squares = np.sum(residual**2 + EXACT, axis=(2, 3)) @ intensity**2
        if squares[0] > DECISIVE * squares.min():
            return places[(squares.argmin() - 1) % len(places)].item()
    return 0


def _named(frames: Bools) -> str:
    """Such as "3, 60–99"."""
    runs = np.flatnonzero(np.diff(frames, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(
        f"{start}–{stop - 1}" if stop > start + 1 else str(start) for start, stop in runs
    )
