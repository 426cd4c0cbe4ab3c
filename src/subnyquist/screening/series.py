"""Faults that happen to the camera or the modulator, and so to every pixel of a series.

They are judged once, before any pixel is solved, on the few pixels of `witnesses.py`.

A series is *out of step* if its frames do not have the stated states. That follows a *slip*, where
frames were lost or one came twice, or a *stop*, after which the modulator stays in one state.
"""

from dataclasses import dataclass, field, replace
from statistics import mode

import numpy as np

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.core.errors import warn
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.demodulators.preparation import normalise, usable_frames
from subnyquist.demodulators.regression import misfit
from subnyquist.screening.closeup import first_wrong_frame
from subnyquist.screening.copies import copied_frames
from subnyquist.screening.saturation import clipped_values
from subnyquist.screening.screen import readable_frames
from subnyquist.screening.sequence import sequence_faults
from subnyquist.screening.witnesses import WITNESSES

POOLED = 4
"""The evidence of a repeated frame is added up over this many witnesses.

Fewer would miss it in a series of four frames. More would see copies in a simulation with no noise.
"""
LEAST_VOTE_SHARE = 0.3
"""A series is out of step if the witnesses that say so have more than this share of the votes.

Each one's vote is the power of its modulated light, in counts².
"""


@dataclass(frozen=True)
class Faults:
    """What is wrong with a whole series. The defaults say that nothing is.

    Attributes:
        copied: (exposure,), the frames that repeat the one before, and are left out; or empty.
        ceiling: (beam,), the count at which each beam is seen to clip.
        flag: that of a wrong sequence of states, which leaves no pixel usable; or 0.
        start: the estimate of the first wrong frame. For pixels that are judged one by one, `flag`
            and `start` are arrays.
    """

    copied: Bools = field(default_factory=lambda: np.zeros(0, bool))
    ceiling: Floats | float = np.inf
    flag: Ints | int = 0
    start: Ints | int = 0

    def during(self, window: slice) -> "Faults":
        """The faults that touch these exposures. A wrong sequence lasts to the series' end."""
        flag = self.flag * (window.stop > self.start)
        return replace(self, copied=self.copied[window], flag=flag)


def judge(
    method: Method, channels: Channels, counts: Floats, error: Floats | None, known: Faults
) -> Faults:
    """The faults that the witnesses' `counts` (pixel, exposure, beam) show, and those `known`.

    A frame counts as copied if it is so in most of them. A warning names the faulty frames.
    """
    if known.flag:
        return known
    copied = np.mean(copied_frames(counts, usable_frames(counts), POOLED), axis=0) > 0.5
    if copied.any():
        warn(f"frames that repeat the one before were left out: {_named(copied)}, counted from 0")
    counts = np.where(copied[:, None], np.nan, counts)

    fault, frame = _out_of_step(method, channels, counts, error)
    if fault:
        way_on = "Put a NaN frame in the place of a lost or wrong one, or cut the series there"
        if frame == 0:
            way_on = "Is this the modulation of these frames, and does it begin with their first?"
        warn(
            f"from about frame {frame} on, counted from 0, the counts do not follow the "
            f"modulation, so no pixel is usable in a result that includes them. {way_on}"
        )
    if known.copied.any():
        copied |= known.copied
    return Faults(copied, np.minimum(_ceiling(counts), known.ceiling), fault, frame)


def _ceiling(counts: Floats) -> Floats:
    """The count (beam,) at which the witnesses clip, or infinity.

    Their frames are put end to end, as if of one pixel, since one short series shows no ceiling.
    """
    as_one = counts.reshape(1, -1, 2)
    clipped = clipped_values(as_one, usable_frames(as_one))
    return as_one.min(axis=(0, 1), where=clipped, initial=np.inf)


def _out_of_step(
    method: Method, channels: Channels, counts: Floats, error: Floats | None
) -> tuple[int, int]:
    """The flag of a wrong sequence of states, or 0; and the first frame that it spoils."""
    valid, _ = readable_frames(method, channels, counts, error)
    batch, _, intensity = normalise(method, channels, counts, error, valid)
    if not len(batch):
        return 0, 0
    power = _modulated_power(batch) * intensity**2
    # Pixels that are next in rank are often neighbours, and say the same. So every third of the
    # first 24 is asked, which makes 8.
    asked = np.argsort(-power, stable=True)[:WITNESSES:3]
    flags, places, _ = sequence_faults(channels, batch[asked])
    if power[asked] @ (flags > 0) > LEAST_VOTE_SHARE * power[asked].sum():
        commonest = mode(flags[flags > 0])
        return commonest, round(np.median(places[flags == commonest]))
    frame = first_wrong_frame(channels, batch[asked], intensity[asked])
    if frame is None:
        return 0, 0
    return Flag.OUT_OF_STEP if frame else Flag.FRAMES_SHIFTED, frame


def _modulated_power(batch: Batch) -> Floats:
    """The half-difference's squares (pixel,), less what a constant and the half-sum explain.

    Modulation leaves the half-sum as it is, while a hit or a defect in one beam moves both. For
    hits in both beams, the highest and the lowest value are first clipped to the next.
    """
    series = np.stack([batch.total, batch.difference], axis=-1)
    ranked = np.sort(series, axis=1)
    clipped = np.clip(series, ranked[:, 1:2], ranked[:, -2:-1])
    columns = np.insert(clipped, 0, 1, axis=-1) * batch.valid[..., None]
    return misfit(columns.mT @ columns).chi2


def _named(frames: Bools) -> str:
    """The numbers of the marked `frames` as text, such as "3, 60–99"."""
    runs = np.flatnonzero(np.diff(frames, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(
        f"{start}–{stop - 1}" if stop > start + 1 else str(start) for start, stop in runs
    )
