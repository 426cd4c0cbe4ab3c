"""Modulation schemes at equal photons, through the same seeing, with every demodulator."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

import xarray as xr

from subnyquist.core import paper
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import naming
from subnyquist.execution.solving import one_thread
from subnyquist.execution.trials import Trials, method_for
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.experiments.stages.modulation import table_scheme
from subnyquist.experiments.stages.yardsticks import VARIABLES as YARDSTICKS
from subnyquist.experiments.stages.yardsticks import yardsticks
from subnyquist.physics.light import LinearLight
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.seeing import Source, realise, spectrum_of
from subnyquist.physics.spectrum import lites
from subnyquist.physics.timing import Timing

OPTIONS: dict[str, dict] = {"sparse": {"iterations": paper.ITERATIONS}}
"""As the paper's program ran. At its λ, converging costs more and gives the same ratios."""

VARIABLES = YARDSTICKS | {
    "error": ("recovered minus true Stokes vector", RELATIVE),
    "excess": ("error, less what least squares makes of the noise alone", RELATIVE),
    "error_bar": ("the method's own 1-sigma error; NaN if it gives none", RELATIVE),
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
    source_path: str | None,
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
        part = part.rename(residual="error").assign(yardsticks(by_snr, spectrum, c))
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

    conditions = [f"{noise} noise"]
    if settling_time:
        conditions.append(f"{1e3 * settling_time:g} ms settling")
    if dead_time:
        conditions.append(f"{1e3 * dead_time:g} ms dead time")
    if source_path:
        conditions.append(f"seeing with the shape (not the size) of {PurePath(source_path).name}")
    else:
        conditions.append("seeing of Lites (1987)")
    if 1 in axes:
        conditions.append(f"one axis: β = ({', '.join(f'{value:.3g}' for value in beta)})")
    if 2 in axes:
        conditions.append(f"two axes: β of I = {beta[0]:.3g}, gradient = {gradient:g}")
    attrs = {"exposures": clock.exposures, "conditions": "; ".join(conditions)}
    return describe(measured, VARIABLES).assign_attrs(attrs)
