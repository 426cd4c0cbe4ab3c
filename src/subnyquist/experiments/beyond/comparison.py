"""Modulation schemes at equal photons, through the same seeing, with every demodulator."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, ClassVar, Literal

import xarray as xr

from subnyquist.config.fields import (
    Axes,
    Count,
    Noise,
    NotNegative,
    Points,
    Positive,
    Schemes,
    Section,
    Sequences,
)
from subnyquist.config.fields import Trials as TrialCount
from subnyquist.config.method_names import Methods
from subnyquist.config.study import LEAST_EXPOSURES
from subnyquist.core.arrays import COMPONENTS
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import InputError, naming
from subnyquist.demodulators.methods import method_named
from subnyquist.execution.batching import one_thread
from subnyquist.execution.trials import Trials, method_for
from subnyquist.experiments.common.experiment import Experiment, Reader, Step, UserFile
from subnyquist.experiments.stages import contenders, ranking
from subnyquist.experiments.stages.yardsticks import VARIABLES as YARDSTICKS
from subnyquist.experiments.stages.yardsticks import yardsticks
from subnyquist.physics.camera import duty_cycle
from subnyquist.physics.light import LinearLight
from subnyquist.physics.seeing import Source, realise, spectrum_of
from subnyquist.physics.spectrum import lites
from subnyquist.physics.timing import Timing

VARIABLES = YARDSTICKS | {
    "error": ("recovered minus true Stokes vector", RELATIVE),
    "error_bar": ("the method's own 1-sigma error; NaN if it gives none", RELATIVE),
    "flag": ("the method's flags", "1"),
    "usable": ("1 where the method says that its values can be used", "1"),
}


class Settings(Section):
    snr: Points
    trials: TrialCount
    sequences: Sequences
    gradient: NotNegative
    schemes: Schemes
    methods: Methods
    axes: Axes
    noise: Noise
    exposure_time: Positive | None
    settling_time: NotNegative
    dead_time: NotNegative
    seeing: str | None
    seeing_sample_time: Positive | None
    modulation: str | None
    angle_unit: Literal["deg", "rad"] | None
    dwell: Count | None


class Comparison(Experiment[Settings]):
    name = "comparison"
    section = "compare"
    Settings: ClassVar[type[Section]] = Settings
    numbers: ClassVar[tuple[str, ...]] = (
        "ratio",
        "bound",
        "efficiency",
        "crosstalk",
        "single_beam_crosstalk",
    )
    figures: ClassVar[tuple[str, ...]] = ("comparison",)

    def timing(self) -> dict[str, float]:
        timing = self.study.timing.model_dump()
        return timing | {"exposure_time": self.settings.exposure_time or timing["exposure_time"]}

    def seeing_table(self) -> UserFile | None:
        if self.settings.seeing is None:
            return super().seeing_table()
        options = {"sample_time": self.settings.seeing_sample_time}
        return UserFile("compare.seeing", "seeing", self.settings.seeing, options)

    def modulation_table(self) -> UserFile | None:
        if self.settings.modulation is None:
            return None
        options = {"angle_unit": self.settings.angle_unit}
        return UserFile("compare.modulation", "modulation", self.settings.modulation, options)

    def step(self, schemes: list[str], table: UserFile | None) -> Step:
        """The trials of some of the schemes; the others change none of their numbers."""
        hardware = {"sequences", "settling_time", "dead_time", "dwell"}
        keys = hardware | {"axes", "snr", "noise", "gradient", "trials", "methods"}
        settings = self.shared("seed", "stokes", "beta") | self.settings.model_dump(include=keys)
        settings |= {"timing": self.timing(), "source": self.seeing_table()}
        settings |= {"schemes": schemes, "table": table}
        return Step(measure, settings, methods=self.settings.methods)

    def steps(self) -> dict[str, Step]:
        return {f"{self.name}/trials": self.step(self.settings.schemes, self.modulation_table())}

    def summary(self) -> Step:
        settings = self.shared("seed") | {"conditions": self.conditions()}
        return Step(ranking.summarise, settings, {"parts": list(self.steps())}, [])

    def conditions(self) -> str:
        """What acts on the results, besides the clock, as tables and figures state it."""
        own, beta, table = self.settings, self.study.beta, self.seeing_table()
        parts = [f"{own.noise} noise"]
        if own.settling_time:
            parts.append(f"{1e3 * own.settling_time:g} ms settling")
        if own.dead_time:
            parts.append(f"{1e3 * own.dead_time:g} ms dead time")
        if table is None:
            parts.append("seeing of Lites (1987)")
        else:
            parts.append(f"seeing with the shape (not the size) of {PurePath(table.path).name}")
        if 1 in own.axes:
            parts.append(f"one axis: β = ({', '.join(f'{value:.3g}' for value in beta)})")
        if 2 in own.axes:
            parts.append(f"two axes: β of I = {beta[0]:.3g}, gradient = {own.gradient:g}")
        return "; ".join(parts)

    def check(self) -> None:
        self.limit_trials(self.settings.trials)
        with naming(self.section):
            clock = Timing.from_seconds(**self.timing())
            duty_cycle(self.settings.dead_time, clock)
            if clock.exposures < LEAST_EXPOSURES:
                raise InputError(f"exposure_time leaves fewer than {LEAST_EXPOSURES} exposures")
            if self.settings.settling_time > self.study.timing.duration:
                raise InputError("settling_time is longer than the observation")
            for name in self.settings.methods:
                if method_named(name)().couples(("y", "x")):
                    raise InputError(
                        f"methods: {name} needs many pixels, and a comparison has one; "
                        "`subnyquist forecast` compares methods on a scene"
                    )

    def check_files(self, read: Reader) -> None:
        clock = Timing.from_seconds(**self.timing())
        if table := self.seeing_table():
            with naming(table.key), naming(table.path):
                axes = max(self.settings.axes)
                realise(read(table), clock.steps, clock.step_time, seed=0, trials=[0], axes=axes)
        if table := self.modulation_table():
            with naming(table.key), naming(table.path):
                contenders.check_table(read(table), clock, self.settings.dwell)


EXPERIMENT = Comparison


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
    timing: Mapping[str, float],
    seed: int,
    **modulation: Any,
) -> xr.Dataset:
    """Every scheme's errors in every trial, in units of I, by number of axes, S/N and method."""
    clock, chosen = Timing.from_seconds(**timing), [method_for(name, source) for name in methods]
    source, numbers = source or lites, range(trials)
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

    def play(scheme: contenders.Contender, sequence: int, count: int) -> xr.Dataset:
        """The trials that play one of the scheme's sequences, with `count` axes of motion."""
        which, rows = numbers[sequence :: len(scheme.sequences)], scheme.rows(sequence)
        size, cameras = rows.shape[-1], [scheme.camera(each, noise) for each in snr]
        light = LinearLight.of(
            stokes[:size], beta[:size], axes=count, gradient=gradient, seed=seed, trials=which
        )
        by_snr = list(Trials(seeing.series[which], light, seed, which).observe(rows, *cameras))
        errors = [[each.errors(method) for method in chosen] for each in by_snr]
        # Each draw was stretched to unit variance, so this is its c for the Gaussian process.
        c = light.c * seeing.stretch[which, :count, None]
        part = xr.combine_nested(errors, ["snr", "demodulator"]).drop_vars("excess")
        part = part.rename(residual="error").assign(yardsticks(by_snr, spectrum, c))
        return part.assign_coords(trial=which, component=list(COMPONENTS[:size]))

    played, schemes = contenders.modulations(timing=timing, seed=seed, **modulation), []
    for scheme in contenders.listed(played, clock):
        sequences = range(min(len(scheme.sequences), trials))
        with one_thread(), naming(f"the scheme {scheme.name}"):
            parts = [[play(scheme, sequence, count) for sequence in sequences] for count in axes]
        own = xr.combine_nested(parts, ["axes", "trial"]).sortby("trial")
        own["efficiency"] = own["efficiency"].isel(axes=0).mean("trial")
        own["played"] = own["trial"] % len(sequences)
        schemes.append(own.reindex(component=list(COMPONENTS)).drop_vars("trial"))
    measured = xr.concat(schemes, "scheme", join="exact").assign(slow_camera=played["slow_camera"])
    measured = measured.assign_coords(axes=list(axes), snr=list(snr), demodulator=list(methods))
    return describe(measured, VARIABLES).assign_attrs(exposures=clock.exposures)
