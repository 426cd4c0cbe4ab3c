"""The observations of one of the paper's experiments at one S/N."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core import paper
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import describe
from subnyquist.physics.camera import Camera
from subnyquist.physics.forward import observe
from subnyquist.physics.light import LinearLight
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.schemes import Sequences
from subnyquist.physics.seeing import freeze
from subnyquist.physics.timing import Timing

VARIABLES = {
    "case": ("the experiment's case", None),
    "frames": ("exposures that the case is read out with; counts is NaN beyond them", "1"),
}


@dataclass(frozen=True)
class Case:
    """One way to observe the trials."""

    scheme: str = "flc_uniform"
    dwell: int = 1
    """Steps for which each step of the scheme is held."""
    beta: Sequence[float] = paper.BETA
    noise: str = "additive"
    frozen: bool = False
    """Whether the seeing stands still within each exposure."""
    averaged: bool = False
    """Whether the demodulator is handed each exposure's mean row. With frozen seeing that gives
    the same counts, and so tells it that nothing happens within an exposure."""


def observe_schemes(
    *, schemes: Sequence[str], beta: Sequence[float], noise: str = "additive", **common: Any
) -> xr.Dataset:
    """`observe_cases`, for cases that differ only in their scheme."""
    cases = {scheme: {"scheme": scheme, "beta": beta, "noise": noise} for scheme in schemes}
    return observe_cases(cases=cases, **common)


def observe_cases(
    seeing: xr.Dataset,
    modulations: Sequence[xr.Dataset],
    *,
    snr: float,
    cases: Mapping[str, Mapping[str, Any]],
    trials: int,
    seed: int,
    stokes: Sequence[float],
    timing: Mapping[str, float],
) -> xr.Dataset:
    """Trial t plays sequence t modulo their number. V is NaN for a scheme that lacks it."""
    by_scheme = {m.attrs["scheme"]: m.isel(sequence=slice(trials)) for m in modulations}
    clock, motion = Timing.from_seconds(**timing), seeing["seeing"].values[:trials]
    own_beams = any("beam" in modulation.dims for modulation in modulations)
    observed = []
    for fields in cases.values():
        case = Case(**fields)
        modulation = by_scheme[case.scheme]
        sequences = Sequences(modulation["modulation"].values).held(case.dwell, clock.steps).rows
        if own_beams:
            sequences = np.array([both_beams(rows) for rows in sequences])
        read_out = Timing(clock.step_time, 1, clock.steps) if modulation.fast_camera else clock
        camera = Camera(read_out, snr, case.noise, photons=clock.exposures / read_out.exposures)
        observed.append(_observe_case(case, motion, sequences, camera, stokes, seed))

    observation = xr.concat(observed, "case", join="outer").drop_vars("exposure")
    observation = observation.assign(
        step_time=clock.step_time, true_stokes=("component", list(stokes))
    ).assign_coords(
        case=list(cases),
        snr=snr,
        played=("trial", np.arange(trials) % observation.sizes["sequence"]),
    )
    return describe(observation, VARIABLES).assign_attrs(exposures=clock.exposures)


def _observe_case(
    case: Case,
    motion: Floats,
    sequences: Floats,
    camera: Camera,
    stokes: Sequence[float],
    seed: int,
) -> xr.Dataset:
    timing, size = camera.timing, sequences.shape[-1]
    if case.frozen:
        motion = freeze(motion, timing.per_exposure)
    counts, errors = np.full((2, len(motion), timing.exposures, 2), np.nan)
    told = np.full((*sequences.shape[:-1], len(COMPONENTS)), np.nan)
    for sequence, rows in enumerate(sequences):
        which = range(sequence, len(motion), len(sequences))
        light = LinearLight.of(stokes[:size], case.beta[:size], seed=seed, trials=which)
        observed = observe(motion[which], light, rows, camera, seed=seed, trials=which)
        counts[which] = observed.counts
        errors[which] = np.nan if observed.error is None else observed.error
        told[sequence, ..., :size] = (
            freeze(rows.T, timing.per_exposure).T if case.averaged else rows
        )

    dims = ("trial", "exposure", "beam")
    row = ("component",) if sequences.ndim == 3 else ("beam", "component")
    observation = xr.Dataset(
        {
            "counts": (dims, counts),
            "counts_error": (dims, errors),
            "modulation": (("sequence", "step", *row), told),
            "true_beta": ("component", list(case.beta)),
            "frames": timing.exposures,
        },
        coords={"component": list(COMPONENTS), "exposure": range(timing.exposures)},
    )
    return observation.drop_vars("counts_error") if np.isinf(camera.snr) else observation
