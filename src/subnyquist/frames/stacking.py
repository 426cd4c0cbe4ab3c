"""One series of frames to calibrated and aligned exposures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from subnyquist.core import progress
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.frames import alignment, masters, resampling
from subnyquist.frames.camera import CalibratedCamera
from subnyquist.frames.intensity import intensities
from subnyquist.frames.series import Series

ALIGNMENT_FRAMES = 200
"""The most frames, drawn at random, on which the beams' misalignment is measured."""
KEPT_PIXELS = 2_500_000
"""A burst with no more pixels than this in all its frames is read only once."""


class Stack:
    """A series with its beams' misalignment measured, and to be taken out unless told otherwise.

    Attributes:
        found: the misalignment.
        correction: the terms of it that are taken out.
        saturated: the number of saturated values in each exposure so far.
        dead: (y, x), the pixels that have had no value in any exposure so far.
    """

    def __init__(
        self, series: Series, cameras: list[CalibratedCamera], split: Sequence[str]
    ) -> None:
        self.series = series
        self.cameras = cameras
        self.options = cameras[0].options
        beam2 = cameras[-1].readout.beams[-1]
        self.saturated: list[int] = []
        self.dead = np.ones(beam2.shape, bool)
        self._kept: dict[int, Floats] = {}

        labels = {key: series.first.cards[key] for key in split}
        for camera, frame in zip(cameras, series.first.by_camera, strict=True):
            camera.calibrate_for(frame, labels)
        flats = masters.normalised([camera.flat for camera in cameras if camera.flat], bool(split))
        for camera, flat in zip(cameras, flats, strict=False):
            camera.flat = flat

        # The frames are drawn at random, since a stride could follow the cycle.
        drawn = sorted(np.random.default_rng(0).permutation(list(series.frames))[:ALIGNMENT_FRAMES])

        def counts() -> Iterator[Floats]:
            return (self._read(slot)[0] for slot in progress.tracked(drawn, "comparing beams"))

        self.found = alignment.measure(*intensities(counts, series.rows[drawn]))
        if self.found.mirror:
            path = series.first.by_camera[-1].path
            mirrored = beam2.mirrored(self.found.mirror)
            raise InputError(
                f"{path}: beam 2 looks mirrored: try --beam2 {mirrored}. If you know that it is "
                "not, check the frames' states, since wrong ones can give that look"
            )
        self.correction = self.found.correction * self.options.align

    @property
    def removed(self) -> dict[str, Any]:
        """The correction, as an observation's attributes record it."""
        removed = {
            "beam2_shift_removed": self.correction[:2],
            "beam2_rotation_removed_deg": np.degrees(self.correction[2]),
            "beam2_scale_removed": self.correction[3],
        }
        return removed if self.options.align else {}

    def fill(self, targets: Sequence, burst: Sequence[int], held: int) -> None:
        """Write the counts, and their errors if they are known, `held` exposures at a time.

        Each of the `targets` is an array or a NetCDF variable (..., y, x, exposure, beam), in which
        this series has the index `burst`. A lost exposure is NaN, and a saturated count +inf.
        """
        is_moved = self.correction.any()
        ringing = resampling.ringing_of(self.found.hot, self.correction) if is_moved else 0.0
        total = len(self.series.rows)
        for slot in progress.tracked(range(total), "stacking"):
            at = slot % held
            if at == 0:
                shape = min(held, total - slot), len(targets), 2, *self.dead.shape
                buffer = np.full(shape, np.nan, np.float32)
            if slot in self.series.frames:
                exposure = self._read(slot).copy()
                if is_moved:
                    resampling.align(exposure, self.correction, ringing)
                exposure[1:] **= 0.5
                buffer[at] = exposure
                self.saturated.append(np.isinf(exposure[0]).sum())
                self.dead &= np.isnan(exposure[0]).any(axis=0)
            if at == len(buffer) - 1:
                for target, values in zip(targets, buffer.transpose(1, 3, 4, 0, 2), strict=True):
                    target[*burst, :, :, slot - at : slot + 1] = values
        if self.dead.all():
            raise InputError(
                f"{self.series.start.path}: no pixel has a value in both beams, "
                "in this frame or any later one"
            )

    def _read(self, slot: int) -> Floats:
        """(variable, beam, y, x), from one camera's frame or from two cameras'."""
        if slot in self._kept:
            return self._kept[slot]
        frames = self.series.frames[slot].by_camera
        exposure = np.hstack(list(map(CalibratedCamera.read, self.cameras, frames)))
        if (len(self._kept) + 1) * self.dead.size <= KEPT_PIXELS:
            self._kept[slot] = exposure
        return exposure
