"""The observations of one of the paper's experiments at one S/N."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS
from subnyquist.core.descriptions import describe
from subnyquist.physics import forward
from subnyquist.physics.camera import Camera
from subnyquist.physics.light import LinearLight
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.seeing import freeze
from subnyquist.physics.timing import Timing

VARIABLES = {"case": ("the experiment's case; counts is NaN beyond the frames of one", None)}


def observe(
    seeing: xr.Dataset,
    modulations: Sequence[xr.Dataset],
    *,
    cases: Mapping[str, Mapping[str, Any]],
    snr: float,
    trials: int,
    timing: Mapping[str, float],
    sequences: int | None = None,
    **common: Any,
) -> xr.Dataset:
    """Both beams' counts (case, trial, exposure, beam). V is NaN for a scheme that lacks it.

    Each case holds arguments of `observe_case`. The trials play the first `sequences` of its
    scheme's modulation in turn, or all of them.
    """
    clock = Timing.from_seconds(**timing)
    seeing = seeing.isel(trial=slice(trials))
    used = slice(min(trials, sequences or trials))
    by_scheme = {each.scheme: each.isel(sequence=used) for each in modulations}
    observed = [
        observe_case(seeing, by_scheme, clock, snr, **common, **case) for case in cases.values()
    ]
    observations = xr.concat(observed, "case", join="outer").drop_vars("exposure")
    observations = observations.assign(
        step_time=clock.step_time, true_stokes=("component", common["stokes"])
    ).assign_coords(
        case=list(cases),
        snr=snr,
        played=("trial", np.arange(trials) % observations.sizes["sequence"]),
    )
    return describe(observations, VARIABLES).assign_attrs(
        exposures=clock.exposures, per_exposure=clock.per_exposure
    )


def observe_case(
    seeing: xr.Dataset,
    modulations: Mapping[str, xr.Dataset],
    clock: Timing,
    snr: float,
    *,
    seed: int,
    stokes: list[float],
    scheme: str,
    beta: list[float],
    noise: str = "additive",
    dwell: int = 1,
    frozen: bool = False,
    averaged: bool = False,
) -> xr.Dataset:
    """One way to observe the trials.

    Args:
        dwell: steps for which each step of the modulation is held.
        frozen: whether the seeing stands still within each exposure.
        averaged: whether the demodulator is handed each exposure's mean row. With frozen seeing
            that gives the same counts, and so tells it that nothing happens within an exposure.
    """
    modulation = modulations[scheme]
    timing = Timing(clock.step_time, 1, clock.steps) if modulation.fast_camera else clock
    camera = Camera(timing, snr, noise, photons=clock.exposures / timing.exposures)
    motion = seeing["seeing"].values
    if frozen:
        motion = freeze(motion, timing.per_exposure)
    sequences = modulation["modulation"].values[:, np.arange(clock.steps) // dwell]
    size = sequences.shape[-1]

    counts, errors = np.empty((2, len(motion), timing.exposures, 2))
    told = np.full((len(sequences), clock.steps, 2, len(COMPONENTS)), np.nan)
    for sequence, rows in enumerate(map(both_beams, sequences)):
        played_by = slice(sequence, None, len(sequences))
        draws: dict[str, Any] = {"seed": seed, "trials": seeing["number"].values[played_by]}
        light = LinearLight.of(stokes[:size], beta[:size], **draws)
        seen = forward.observe(motion[played_by], light, rows, camera, **draws)
        counts[played_by] = seen.counts
        errors[played_by] = np.nan if seen.error is None else seen.error
        told[sequence, ..., :size] = freeze(rows.T, timing.per_exposure).T if averaged else rows

    dims = ("trial", "exposure", "beam")
    observation = xr.Dataset(
        {
            "counts": (dims, counts),
            "counts_error": (dims, errors),
            "modulation": (("sequence", "step", "beam", "component"), told),
            "true_beta": ("component", beta),
        },
        {"component": list(COMPONENTS), "exposure": range(timing.exposures)},
    )
    return observation.drop_vars("counts_error") if np.isinf(snr) else observation
