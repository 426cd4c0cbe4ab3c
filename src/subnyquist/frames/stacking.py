"""One series of frames to calibrated and aligned exposures."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from subnyquist.core import progress
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.frames import alignment, resampling
from subnyquist.frames.alignment import Misalignment
from subnyquist.frames.calibration import CalibratedCamera, Exposure, read_exposure
from subnyquist.frames.intensity import intensities
from subnyquist.frames.series import Series

ALIGNMENT_FRAMES = 200


@dataclass
class Tally:
    """Of the beams' pixels, over all frames."""

    saturated: int = 0
    saturated_frames: int = 0
    dead: int = 0
    """Pixels that have no value in any frame."""


@dataclass
class Stack:
    series: Series
    cameras: list[CalibratedCamera]
    correction: Floats | None = None
    """The terms of beam 2's misalignment that are to be taken out."""
    ringing: Floats | float = 0.0
    tally: Tally = field(default_factory=Tally)

    def measure_misalignment(self) -> Misalignment:
        """From a sample of the frames, drawn at random since a stride could follow the cycle."""
        shots = self.series.shots
        drawn = sorted(np.random.default_rng(0).permutation(list(shots))[:ALIGNMENT_FRAMES])

        def exposures() -> Iterator[Exposure]:
            with progress.stage("comparing beams", len(drawn)) as advance:
                for slot in drawn:
                    yield read_exposure(self.cameras, shots[slot].frames)
                    advance(1)

        return alignment.measure(*intensities(exposures, self.series.rows[drawn]))

    def correct(self, found: Misalignment) -> None:
        self.correction = found.correction
        if found.hot is not None:
            self.ringing = resampling.ringing_of(found.hot, found.correction)

    @property
    def removed(self) -> dict[str, Floats]:
        """The misalignment that is taken out, as an observation records it."""
        if self.correction is None:
            return {}
        return {
            "beam2_shift_removed": self.correction[:2],
            "beam2_rotation_removed_deg": np.degrees(self.correction[2]),
            "beam2_scale_removed": self.correction[3],
        }

    def exposures(self) -> Iterator[list[Floats]]:
        """The counts, and errors if known, of every exposure: NaN if lost, +inf where saturated."""
        shape = self.cameras[0].readout.beams[0].shape
        last = max(self.series.shots)
        dead = np.ones(shape, bool)
        with progress.stage("stacking", len(self.series.shots)) as advance:
            for slot in range(len(self.series.rows)):
                if slot not in self.series.shots:
                    yield [np.full((2, *shape), np.nan) for _ in self.cameras[0].noise.variables]
                    continue
                exposure = read_exposure(self.cameras, self.series.shots[slot].frames)
                if self.correction is not None and self.correction.any():
                    exposure = resampling.align(exposure, self.correction, self.ringing)
                arrays = [np.where(exposure.saturated, np.inf, exposure.counts)]
                if exposure.variance is not None:
                    arrays.append(np.sqrt(exposure.variance))
                dead &= np.isnan(arrays[0]).any(axis=0)
                if slot == last and dead.all():
                    raise InputError(
                        f"{self.series.start.frames[0].path}: no pixel has a value in both beams, "
                        "in this frame or any later one"
                    )
                self.tally.dead = int(dead.sum())
                self.tally.saturated += int(exposure.saturated.sum())
                self.tally.saturated_frames += bool(exposure.saturated.any())
                advance(1)
                yield arrays
