"""How fast a change of polarization `window` can follow, and at what cost in error.

Q swings as A sin(2πft + φ) on top of the paper's light. A window of length w keeps the mean of
the swing, and so the share sinc²(fw) of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import InputError, naming
from subnyquist.core.paper import ideal_uncertainty
from subnyquist.core.seeds import stream
from subnyquist.demodulators.interface import Method
from subnyquist.execution import windows
from subnyquist.execution.scores import root_mean
from subnyquist.execution.trials import Simulated, Trials, method_for
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.observation.dataset import FRAME, Observation
from subnyquist.physics.forward import Observed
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


def _resolved(frequencies: Sequence[float], clock: Timing) -> list[float]:
    """Those `frequencies` whose swing takes ten steps or more. A faster one would be aliased."""
    resolved = [frequency for frequency in frequencies if 10 * frequency * clock.step_time <= 1]
    if not resolved:
        raise InputError(f"window.frequencies: give one of {0.1 / clock.step_time:g} Hz or less")
    return resolved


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
    for frequency in _resolved(frequencies, clock):
        swing = np.sin(2 * np.pi * frequency * time + phase[:, None])
        motion = np.concatenate([seeing, swing[:, None]], axis=1)
        [simulated] = Trials(motion, light, seed, numbers).observe(rows, played.camera(snr))
        for name in methods:
            for length in _fitting(lengths, nominal):
                with naming("window.lengths"):
                    score = _score(method_for(name, source), simulated, light, length)
                where = {"demodulator": [name], "window": [length], "frequency": [frequency]}
                scores.append(score.expand_dims(where))
    summary = xr.merge(scores, join="outer", compat="no_conflicts").sel(demodulator=list(methods))
    ideal = ideal_uncertainty(snr, summary["window"] / nominal.exposure_time)
    summary["floor"] = np.sqrt((size - 1) / 2) * ideal
    conditions = f"{label(scheme)}; S/N {snr:g}; Q swings by ±{amplitude:g} I; {trials} trials"
    return describe(summary, VARIABLES).assign_attrs(conditions=conditions)


def _score(method: Method, simulated: Simulated, light: LinearLight, length: float) -> xr.Dataset:
    """The scores in windows of this `length`, each of which is solved alone, as `window` does.

    The response is the projection, on the swing, of what it has added to the recovered Q.
    """
    seen = simulated.seen
    motion = simulated.trials.motion
    counts = xr.DataArray(seen.counts, dims=("trial", *FRAME))
    observation = Observation(counts, None, simulated.rows, simulated.timing)
    by_window = []
    reproduced = 0
    for place, during in windows.each(observation, windows.plan(method, observation, length)):
        mean_motion = motion[..., place["step"]].mean(axis=-1)  # (trial, axis)
        truth = light.stokes + np.einsum("ta,tak->tk", mean_motion, light.c)
        part = Observed(during.counts.values, seen.error, seen.signal[:, place["exposure"]], truth)
        errors = Simulated(simulated.trials, during.rows, during.timing, part).errors(method)
        by_window.append(errors.isel(component=slice(1, None)))

        swing = mean_motion[:, 1]
        recovered = swing + errors["residual"].values[:, 1] * light.intensity / light.c[0, 1, 1]
        reproduced += recovered * swing * during.timing.steps

    responses = reproduced / (simulated.timing.steps * np.mean(motion[:, 1] ** 2))
    errors = xr.concat(by_window, "time")
    rms, rms_error = root_mean(np.mean(errors["residual"].values ** 2, axis=(0, 2)))
    return xr.Dataset(
        {
            "response": np.mean(responses),
            "response_error": np.std(responses) / np.sqrt(len(motion) - 1),
            "rms": rms,
            "rms_error": rms_error,
            "coverage": errors["covered"].mean(),
        }
    )
