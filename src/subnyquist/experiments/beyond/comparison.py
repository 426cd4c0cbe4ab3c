"""Modulation schemes at equal photons, through the same seeing, with every demodulator."""

from itertools import product
from pathlib import PurePath
from typing import ClassVar, Literal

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
    Trials,
)
from subnyquist.config.method_names import Methods
from subnyquist.config.study import LEAST_EXPOSURES
from subnyquist.core.errors import InputError, naming
from subnyquist.demodulators.methods import method_named
from subnyquist.experiments.common.experiment import Experiment, Reader, Step, UserFile, spelled
from subnyquist.experiments.stages import contenders, contest, ranking, seeing
from subnyquist.physics.camera import duty_cycle
from subnyquist.physics.seeing import realise
from subnyquist.physics.timing import Timing


class Settings(Section):
    snr: Points
    trials: Trials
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

    def seeing_step(self) -> Step:
        source = self.seeing_table()
        settings = self.shared("seed") | {
            "timing": self.study.timing.model_dump(exclude={"exposure_time"}),
            "source": source,
            "periodic": False,
            "trials": self.settings.trials,
            # Both axes where they can be had, so that adding the two-axis case reruns nothing else.
            "axes": max(self.settings.axes) if source else 2,
        }
        return Step(seeing.generate, settings)

    def modulation_step(self) -> Step:
        keys = {"schemes", "sequences", "settling_time", "dead_time", "dwell"}
        settings = self.shared("seed") | self.settings.model_dump(include=keys)
        settings |= {"timing": self.timing(), "table": self.modulation_table()}
        return Step(contenders.modulations, settings)

    def points(self) -> dict[str, Step]:
        """One for each number of axes and S/N."""
        inputs = {"seeing": f"{self.name}/seeing", "modulation": f"{self.name}/modulation"}
        settings = self.shared("seed", "stokes", "beta")
        settings |= self.settings.model_dump(include={"methods", "noise"})
        settings |= {"timing": self.timing(), "source": self.seeing_table()}
        points = {}
        for axes, snr in product(self.settings.axes, self.settings.snr):
            own = {"axes": axes, "snr": snr, "gradient": self.settings.gradient if axes == 2 else 0}
            step = Step(contest.measure, settings | own, inputs, self.settings.methods)
            points[f"{self.name}/axes_{axes}_snr_{spelled(snr)}"] = step
        return points

    def steps(self) -> dict[str, Step]:
        return {
            f"{self.name}/seeing": self.seeing_step(),
            f"{self.name}/modulation": self.modulation_step(),
            **self.points(),
        }

    def summary(self) -> Step:
        settings = self.shared("seed") | {"conditions": self.conditions()}
        return Step(ranking.summarise, settings, {"points": list(self.points())})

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
