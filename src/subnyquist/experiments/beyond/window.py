"""How fast a change of polarization `window` can follow, and at what cost in error.

Q swings as A sin(2πft + φ) on top of the paper's light. A window of length w keeps the mean of
the swing, and so the share sinc²(fw) of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import naming
from subnyquist.core.paper import ideal_uncertainty
from subnyquist.core.seeds import stream
from subnyquist.demodulators.interface import Method
from subnyquist.execution import windows as windowing
from subnyquist.execution.plan import apply
from subnyquist.execution.trials import method_for, root_mean
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.observation.dataset import FRAME, Observation
from subnyquist.physics.forward import observe
from subnyquist.physics.labels import label
from subnyquist.physics.light import LinearLight
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.seeing import Source, realise
from subnyquist.physics.spectrum import lites
from subnyquist.physics.timing import LEAST_EXPOSURES, Timing

VARIABLES = {
    "window": ("length of the window", "s"),
    "frequency": ("frequency at which Q swings", "Hz"),
    "response": ("share of the swing that the windows' values reproduce", "1"),
    "rms": ("rms error of Q, U and V against each window's true mean", RELATIVE),
    "floor": ("rms that noise alone leaves with an ideal modulator", RELATIVE),
}


def _fitting(lengths: Sequence[float], clock: Timing) -> list[float]:
    """Those `lengths` that fit the clock, in whole exposures; else the whole observation."""
    exposures = sorted({round(length / clock.exposure_time) for length in lengths})
    fitting = [count for count in exposures if LEAST_EXPOSURES <= count <= clock.exposures]
    return [round(count * clock.exposure_time, 12) for count in fitting or [clock.exposures]]


def summarise(
    *,
    lengths: Sequence[float],
    frequencies: Sequence[float],
    amplitude: float,
    snr: float,
    trials: int,
    scheme: str,
    methods: Sequence[str],
    stokes: Sequence[float],
    beta: Sequence[float],
    source: Source | None,
    timing: Mapping[str, float],
    seed: int,
) -> xr.Dataset:
    """The response and the error, by method, window and frequency."""
    nominal = Timing.from_seconds(**timing)
    numbers = range(trials)
    played = Contender.of(scheme_named(scheme), nominal, seed)
    clock = played.timing
    rows = played.rows(0)
    camera = played.camera(snr)
    size = rows.shape[-1]
    seeing = realise(
        source or lites, clock.steps, clock.step_time, seed=seed, trials=numbers, periodic=False
    ).series
    # To the forward model the swing is one more series, which only Q depends on.
    steady = LinearLight.of(stokes[:size], beta[:size], seed=seed, trials=numbers)
    swing_of_q = np.zeros_like(steady.c)
    swing_of_q[..., 1] = amplitude * stokes[0]
    light = replace(steady, c=np.concatenate([steady.c, swing_of_q], axis=1))
    phase = np.array([stream(seed, "phase", trial).uniform(0, 2 * np.pi) for trial in numbers])
    time = (np.arange(clock.steps) + 0.5) * clock.step_time

    scores = []
    for frequency in frequencies:
        swing = np.sin(2 * np.pi * frequency * time + phase[:, None])
        motion = np.concatenate([seeing, swing[:, None]], axis=1)
        observed = observe(motion, light, rows, camera, seed=seed, trials=numbers)
        counts = xr.DataArray(observed.counts, dims=("trial", *FRAME))
        observation = Observation(counts, xr.DataArray(observed.error), rows, clock)
        for name in methods:
            for length in _fitting(lengths, nominal):
                with naming("window.lengths"):
                    score = _score(method_for(name, source), observation, length, light, motion)
                where = {"demodulator": [name], "window": [length], "frequency": [frequency]}
                scores.append(score.expand_dims(where))
    summary = xr.merge(scores, join="outer", compat="no_conflicts").sel(demodulator=list(methods))
    ideal = ideal_uncertainty(snr, summary["window"] / nominal.exposure_time)
    summary["floor"] = np.sqrt((size - 1) / 2) * ideal
    conditions = f"{label(scheme)}; S/N {snr:g}; Q swings by ±{amplitude:g} I; {trials} trials"
    return describe(summary, VARIABLES).assign_attrs(conditions=conditions)


def _score(
    method: Method, observation: Observation, length: float, light: LinearLight, motion: Floats
) -> xr.Dataset:
    """The response is the projection, on the swing, of what it has added to the recovered Q."""
    spans = windowing.plan(method, observation, length)
    result = apply(method, observation, spans).transpose("trial", "time", ...)
    starts = np.array([span.start for span in spans]) * observation.timing.per_exposure
    steps = np.diff(starts, append=observation.timing.steps)
    means = np.add.reduceat(motion, starts, axis=-1) / steps
    truth = light.stokes[:, None] + np.swapaxes(means, 1, 2) @ light.c
    error = result["stokes"].values - truth

    swing = means[:, 1]
    amplitude = light.c[0, 1, 1]
    reproduced = ((swing + error[..., 1] / amplitude) * swing) @ steps / steps.sum()
    responses = reproduced / np.mean(motion[:, 1] ** 2)
    squares = np.mean(error[..., 1:] ** 2, axis=(1, 2)) / light.intensity**2
    rms, rms_error = root_mean(squares)
    score = {
        "response": responses.mean(),
        "response_error": responses.std() / np.sqrt(len(responses) - 1),
        "rms": rms,
        "rms_error": rms_error,
        "coverage": np.nan,
    }
    if "stokes_error" in result:
        score["coverage"] = np.mean((np.abs(error) <= result["stokes_error"].values)[..., 1:])
    return xr.Dataset(score)
