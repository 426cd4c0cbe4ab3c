"""The modulations that a comparison sets side by side."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import describe
from subnyquist.demodulators.channels import Channels
from subnyquist.experiments.stages.modulation import table_scheme
from subnyquist.physics.camera import Camera, duty_cycle
from subnyquist.physics.modulator import both_beams, with_hardware
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.timing import Timing

VARIABLES = {
    "frames": ("exposures that the scheme is read out with", "1"),
    "photons": ("photons in a frame, over those of an exposure with no dead time", "1"),
    "slow_camera": ("whether the camera integrates over whole exposures", None),
}


def check_table(rows: Floats, timing: Timing, dwell: int | None = None) -> None:
    """Refuse a user's rows that cannot be played, or cannot separate Q, U and V."""
    played = table_scheme(rows, timing, dwell).play(timing, seed=0).rows[0]
    Channels(both_beams(played), timing).require(1, "linear")


def modulations(
    *,
    schemes: Sequence[str],
    sequences: int,
    seed: int,
    timing: Mapping[str, float],
    settling_time: float = 0.0,
    dead_time: float = 0.0,
    table: Floats | None = None,
    dwell: int | None = None,
) -> xr.Dataset:
    """The rows that really act, (scheme, sequence, step, beam, component), padded with NaN.

    A fast camera is the ceiling, so it is spared the settling time and the dead time.
    """
    clock = Timing.from_seconds(**timing)
    chosen = [scheme_named(name) for name in schemes]
    if table is not None:
        chosen.append(table_scheme(table, clock, dwell))
    padded = np.full((len(chosen), sequences, clock.steps, 2, len(COMPONENTS)), np.nan)
    frames, photons = [], []
    for scheme, acting in zip(chosen, padded, strict=True):
        settling = settling_time if scheme.settles and not scheme.fast_camera else 0
        dead = 0 if scheme.fast_camera else dead_time
        played = scheme.play(clock, seed=seed, sequences=sequences).rows
        for sequence, rows in enumerate(played[:1] if np.all(played == played[0]) else played):
            rows = with_hardware(both_beams(rows), clock, settling, dead)
            acting[sequence, ..., : rows.shape[-1]] = rows
        frames.append(scheme.camera_timing(clock).exposures)
        photons.append(duty_cycle(dead, clock) * clock.exposures / frames[-1])
    contenders = xr.Dataset(
        {
            "modulation": (("scheme", "sequence", "step", "beam", "component"), padded),
            "frames": ("scheme", frames),
            "photons": ("scheme", photons),
            "slow_camera": ("scheme", [not scheme.fast_camera for scheme in chosen]),
        },
        coords={"scheme": [scheme.name for scheme in chosen], "component": list(COMPONENTS)},
    )
    return describe(contenders, VARIABLES)


class Contender(NamedTuple):
    """One of the `modulations`, ready to be observed through."""

    name: str
    sequences: Floats
    """(sequence, step, beam, component)"""
    timing: Timing
    photons: float

    def rows(self, trial: int) -> Floats:
        """The trials take the sequences in turn."""
        return self.sequences[trial % len(self.sequences)]

    def camera(self, snr: float, noise: str = "additive") -> Camera:
        return Camera(self.timing, snr, noise, self.photons)


def listed(modulation: xr.Dataset, timing: Timing) -> list[Contender]:
    """Each scheme of `modulations`, cut to the steps of `timing`."""
    contenders = []
    for name in modulation["scheme"].values.tolist():
        own = modulation.sel(scheme=name)
        rows = own["modulation"].dropna("sequence", how="all").dropna("component").values
        per_frame = own.sizes["step"] // int(own["frames"])
        clock = Timing(timing.step_time, per_frame, timing.steps // per_frame)
        contenders.append(Contender(name, rows[:, : timing.steps], clock, float(own["photons"])))
    return contenders
