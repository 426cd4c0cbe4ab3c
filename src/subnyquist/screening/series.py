"""Faults that happen to the camera or the modulator, and so to every pixel of a series.

They are judged once, before any pixel is solved. The witnesses are the pixels with the most
modulated light, wherever in the field they lie.
"""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.notices import warn
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.interface import Method
from subnyquist.demodulators.preparation import normalise, usable_frames
from subnyquist.screening.copies import copied_frames
from subnyquist.screening.screen import readable_frames
from subnyquist.screening.sequence import sequence_faults

WITNESSES = 32
AUDITION = 16
"""The first frames, by which they are chosen."""
QUORUM = 0.3
"""A series is out of step if the witnesses that say so have this share of the modulated power."""


class Faults(NamedTuple):
    copied: Bools
    """(exposure,): the frames that repeat the one before, and are to be left out."""
    flag: int = 0
    """A fault that leaves no pixel usable."""


def witnesses(counts: Floats) -> tuple[np.ndarray, ...]:
    """The indices of the witnesses among `counts` (pixels..., exposure, beam).

    A pixel's swing is taken between quartiles, so that a cosmic ray does not make a witness.
    """
    early = counts[..., :AUDITION, :].astype(float)
    early[~np.isfinite(early)] = 0
    ranked, quarter = np.sort(early[..., 0] - early[..., 1]), early.shape[-2] // 4
    swing = ranked[..., -1 - quarter] - ranked[..., quarter]
    return np.unravel_index(np.argsort(-swing, None, stable=True)[:WITNESSES], swing.shape)


def judge(method: Method, channels: Channels, counts: Floats, error: Floats | None) -> Faults:
    """What the witnesses' `counts` (pixel, exposure, beam) say. A warning names the frames."""
    counts = counts.astype(float)
    copied = np.mean(copied_frames(counts, usable_frames(counts)), axis=0) > 0.5
    if copied.any():
        warn(f"frames that repeat the one before were left out: {_named(copied)}, counted from 0")
    counts[:, copied] = np.nan

    valid, flag = readable_frames(method, channels, counts, error)
    batch, _, intensity, _ = normalise(method, channels, counts, error, valid, flag)
    flag, place = sequence_faults(channels, batch)
    power = np.var(batch.difference, axis=1, where=batch.valid) * intensity**2
    if not power @ (flag > 0) > QUORUM * power.sum():
        return Faults(copied)
    fault = int(np.bincount(flag[flag > 0]).argmax())
    warn(
        f"from about frame {np.median(place[flag == fault]):.0f} on, counted from 0, the counts do "
        "not follow the modulation, so no pixel is usable. Put a NaN frame in the place of a lost "
        "one, or cut the series there"
    )
    return Faults(copied, fault)


def _named(frames: Bools) -> str:
    """Such as "3, 60–99"."""
    runs = np.flatnonzero(np.diff(frames, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(
        f"{start}–{stop - 1}" if stop > start + 1 else str(start) for start, stop in runs
    )
