"""A modulation scheme with its camera, ready to be observed through."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.physics.camera import Camera, duty_cycle
from subnyquist.physics.efficiency import beam_efficiency, is_lost
from subnyquist.physics.modulator import both_beams, with_hardware
from subnyquist.physics.schemes import Scheme
from subnyquist.physics.timing import Timing


class Contender(NamedTuple):
    name: str
    sequences: Floats
    """The rows that really act, (sequence, step, beam, component). A cycle has one sequence."""
    timing: Timing
    """The timing of the frames with which this scheme is read out."""
    photons: float
    """The photons in a frame, over those in the study's exposure with no dead time."""

    @classmethod
    def of(
        cls,
        scheme: Scheme,
        clock: Timing,
        seed: int,
        sequences: int = 1,
        settling_time: float = 0,
        dead_time: float = 0,
    ) -> Self:
        """A fast camera is the ceiling, so it is spared the settling time and the dead time."""
        settling = settling_time if scheme.settles and not scheme.fast_camera else 0
        dead = 0 if scheme.fast_camera else dead_time
        played = scheme.play(clock, seed=seed, sequences=sequences).rows
        if np.all(played == played[0]):
            played = played[:1]
        acting = np.array(
            [with_hardware(both_beams(rows), clock, settling, dead) for rows in played]
        )
        timing = scheme.camera_timing(clock)
        photons = duty_cycle(dead, clock) * clock.exposures / timing.exposures
        return cls(scheme.name, acting, timing, photons)

    def rows(self, trial: int) -> Floats:
        """The trials take the sequences in turn."""
        return self.sequences[trial % len(self.sequences)]

    def camera(self, snr: float, noise: str = "additive") -> Camera:
        return Camera(self.timing, snr, noise, self.photons)

    def separates(self) -> bool:
        """Whether each sequence can tell Q, U and V apart."""
        found = [beam_efficiency(rows[:, 0], self.timing.per_exposure) for rows in self.sequences]
        return not is_lost(np.array(found)[:, 1:]).any()

    def first(self, steps: int) -> Self:
        """Cut short to so many steps."""
        timing = replace(self.timing, exposures=steps // self.timing.per_exposure)
        return self._replace(sequences=self.sequences[:, :steps], timing=timing)
