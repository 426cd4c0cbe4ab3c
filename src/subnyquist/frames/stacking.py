"""One series of frames to calibrated and aligned exposures."""

from collections.abc import Iterable, Iterator

import numpy as np

from subnyquist.core import progress
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.frames import alignment, resampling
from subnyquist.frames.calibration import CalibratedCamera
from subnyquist.frames.intensity import intensities
from subnyquist.frames.series import Series

ALIGNMENT_FRAMES = 200
"""The most frames, drawn at random, on which the beams' misalignment is measured."""


class Stack:
    """A series with its beams' misalignment measured, and to be taken out if it is `aligned`.

    Attributes:
        found: the misalignment.
        removed: what is taken out of it, as an observation records that.
        saturated: the number of saturated values in each exposure so far.
        dead: (y, x), the pixels that have had no value in any exposure so far.
    """

    def __init__(self, series: Series, cameras: list[CalibratedCamera], aligned: bool) -> None:
        self.series = series
        self.cameras = cameras
        self.aligned = aligned
        self.saturated: list[int] = []
        self.dead = np.ones(cameras[0].readout.beams[0].shape, bool)

        # The frames are drawn at random, since a stride could follow the cycle.
        drawn = sorted(np.random.default_rng(0).permutation(list(series.shots))[:ALIGNMENT_FRAMES])
        images = intensities(
            lambda: (each[0] for each in self._read(drawn, "comparing beams")), series.rows[drawn]
        )
        self.found = alignment.measure(*images)
        if self.found.mirror:
            mirrored = cameras[-1].readout.beams[-1].mirrored(self.found.mirror)
            path = series.start.frames[-1].path
            raise InputError(f"{path}: beam 2 looks mirrored: try --beam2 {mirrored}")
        self.correction = self.found.correction * aligned
        removed = {
            "beam2_shift_removed": self.correction[:2],
            "beam2_rotation_removed_deg": np.degrees(self.correction[2]),
            "beam2_scale_removed": self.correction[3],
        }
        self.removed = removed if aligned else {}

    def exposures(self) -> Iterator[Floats]:
        """(variable, beam, y, x): the counts of each exposure, and their errors if known.

        They are NaN if it was lost, and the counts are +inf where they are saturated.
        """
        shots = self.series.shots
        last = max(shots)
        taken = self._read(shots, "stacking")
        ringing = (
            resampling.ringing_of(self.found.hot, self.correction)
            if self.correction.any()
            else None
        )
        for slot in range(len(self.series.rows)):
            if slot not in shots:
                yield np.full((1, 1, 1, 1), np.nan)
                continue
            exposure = next(taken)
            if ringing is not None:
                resampling.align(exposure, self.correction, ringing)
            exposure[1:] **= 0.5
            self.saturated.append(np.isinf(exposure[0]).sum())
            self.dead &= np.isnan(exposure[0]).any(axis=0)
            if slot == last and self.dead.all():
                raise InputError(
                    f"{self.series.start.frames[0].path}: no pixel has a value in both beams, "
                    "in this frame or any later one"
                )
            yield exposure

    def _read(self, slots: Iterable[int], purpose: str) -> Iterator[Floats]:
        """Both beams of those exposures, from one camera's frame or from two cameras'."""
        for slot in progress.tracked(list(slots), purpose):
            frames = self.series.shots[slot].frames
            yield np.hstack(list(map(CalibratedCamera.read, self.cameras, frames)))
