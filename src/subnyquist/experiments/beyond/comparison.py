"""Modulation schemes at equal photons, through the same seeing, with every demodulator."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from subnyquist.core import paper
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import naming
from subnyquist.demodulators.bound import bound
from subnyquist.execution.solving import one_thread
from subnyquist.execution.trials import Simulated, Trials, method_for
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.experiments.stages.modulation import table_scheme
from subnyquist.physics.efficiency import beam_efficiency
from subnyquist.physics.light import LinearLight
from subnyquist.physics.modulator import by_exposure
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.seeing import Source, realise, spectrum_of
from subnyquist.physics.spectrum import Spectrum, lites
from subnyquist.physics.timing import Timing

OPTIONS: dict[str, dict] = {"sparse": {"iterations": paper.ITERATIONS}}
"""As the paper's program ran. At its λ, converging costs more and gives the same ratios."""

SQUARED = f"({RELATIVE})^2"
VARIABLES = {
    "bound_variance": ("least variance of an unbiased demodulator", SQUARED),
    "noise_variance": ("variance that the noise leaves in least squares", SQUARED),
    "floor_variance": ("variance that the noise leaves an ideal modulator", SQUARED),
    "crosstalk": ("error that seeing alone leaves in least squares", RELATIVE),
    "single_beam_crosstalk": ("crosstalk with one beam", RELATIVE),
    "efficiency": ("polarimetric efficiency of one beam", "1"),
    "error": ("recovered minus true Stokes vector", RELATIVE),
    "excess": ("error, less what least squares makes of the noise alone", RELATIVE),
    "error_bar": ("the method's own 1-sigma error; NaN if it gives none", RELATIVE),
    "covered": ("1 if error_bar reaches the truth, and else 0", "1"),
    "flag": ("the method's flags", "1"),
    "slow_camera": ("whether the camera integrates over whole exposures", None),
    "usable": ("1 where the method says that its values can be used", "1"),
}


def measure(
    *,
    axes: Sequence[int],
    snr: Sequence[float],
    noise: str,
    stokes: Sequence[float],
    beta: Sequence[float],
    gradient: float,
    trials: int,
    methods: Sequence[str],
    source: Source | None,
    conditions: str,
    timing: Mapping[str, float],
    seed: int,
    schemes: Sequence[str],
    table: Floats | None,
    dwell: int | None,
    sequences: int,
    settling_time: float,
    dead_time: float,
) -> xr.Dataset:
    """Every scheme's errors in every trial, in units of I, by number of axes, S/N and method."""
    clock = Timing.from_seconds(**timing)
    chosen = [method_for(name, source, **OPTIONS.get(name, {})) for name in methods]
    source = source or lites
    numbers = range(trials)
    spectrum = spectrum_of(source, clock.step_time)
    seeing = realise(
        source,
        clock.steps,
        clock.step_time,
        seed=seed,
        trials=numbers,
        axes=max(axes),
        periodic=False,
    )

    def play(scheme: Contender, sequence: int, count: int) -> xr.Dataset:
        """The trials that play one of the scheme's sequences, with `count` axes of motion."""
        which = numbers[sequence :: len(scheme.sequences)]
        rows = scheme.rows(sequence)
        size = rows.shape[-1]
        cameras = [scheme.camera(each, noise) for each in snr]
        light = LinearLight.of(
            stokes[:size], beta[:size], axes=count, gradient=gradient, seed=seed, trials=which
        )
        by_snr = list(Trials(seeing.series[which], light, seed, which).observe(rows, *cameras))
        errors = [[each.errors(method) for method in chosen] for each in by_snr]
        # The bound takes c for a Gaussian process whose expected variance is 1.
        c = light.c * seeing.stretch[which, :count, None]
        part = xr.combine_nested(errors, ["snr", "demodulator"])
        part = part.rename(residual="error").assign(_yardsticks(by_snr, spectrum, c))
        return part.assign_coords(trial=which, component=list(COMPONENTS[:size]))

    rivals = [scheme_named(name) for name in schemes]
    if table is not None:
        rivals.append(table_scheme(table, clock, dwell))
    results = []
    for rival in rivals:
        scheme = Contender.of(rival, clock, seed, sequences, settling_time, dead_time)
        played = range(min(len(scheme.sequences), trials))
        with one_thread(), naming(f"the scheme {scheme.name}"):
            parts = [[play(scheme, sequence, count) for sequence in played] for count in axes]
        result = xr.combine_nested(parts, ["axes", "trial"], data_vars="all").sortby("trial")
        result["efficiency"] = result["efficiency"].mean(["axes", "trial"])
        result["slow_camera"] = not rival.fast_camera
        result = result.assign_coords(played=result["trial"] % len(played), scheme=scheme.name)
        results.append(result.reindex(component=list(COMPONENTS)).drop_vars("trial"))
    measured = xr.concat(results, "scheme", "all", ["played"])
    measured = measured.assign_coords(axes=list(axes), snr=list(snr), demodulator=list(methods))
    measured = describe(measured, VARIABLES)
    return measured.assign_attrs(exposures=clock.exposures, conditions=conditions)


def _yardsticks(by_snr: Sequence[Simulated], spectrum: Spectrum, c: Floats) -> xr.Dataset:
    """What the methods are measured against, for one pixel's trials at each S/N.

    These are given the truth: the light changes by `c` (trial, axis, component) with the seeing.
    An ideal modulator shares each frame's weight 1/σ² equally among the n polarized parameters,
    which leaves each the variance n / Σ 1/σ². With photon noise, dim frames weigh more.
    """
    first = by_snr[0]
    rows = first.rows
    timing = first.timing
    intensity = first.trials.light.intensity
    signal = first.seen.signal / intensity
    truth = first.seen.stokes / intensity
    # (S/N, trial, exposure, beam), in units of I
    noise = np.array([each.seen.error * np.ones_like(signal) for each in by_snr]) / intensity
    every_c = np.concatenate([c / intensity] * len(noise))  # one set-up then serves every S/N
    covariance = bound(rows, timing, spectrum, every_c, np.concatenate(noise))
    least = np.linalg.diagonal(covariance)
    variance = noise.reshape(*noise.shape[:2], -1) ** 2
    weight = np.sum(1 / variance, axis=-1)
    one_beam = np.linalg.pinv(by_exposure(rows, timing).mean(axis=1)[:, 0])
    dims = ("trial", "component")
    return xr.Dataset(
        {
            "bound_variance": (("snr", *dims), least.reshape(-1, *truth.shape)),
            "noise_variance": (("snr", *dims), variance @ first.inverse.T**2),
            "floor_variance": (("snr", "trial"), (rows.shape[-1] - 1) / weight),
            "crosstalk": (dims, first.least_squares(signal) - truth),
            "single_beam_crosstalk": (dims, signal[..., 0] @ one_beam.T - truth),
            "efficiency": ("component", beam_efficiency(rows[:, 0], timing.per_exposure)),
        }
    )
