"""The paper's Monte Carlo: the ratio to ideal against S/N, for each scheme (claims 5 and 9–13).

Its jobs are written out in workflow/rules/monte_carlo.smk.
"""

from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field

from subnyquist.config.fields import LIST, Noise, Points, Section, Trials, Whole
from subnyquist.core.errors import naming
from subnyquist.experiments.common.experiment import Declaration, Part, Reader, SettingsType, Step
from subnyquist.experiments.stages import ratios
from subnyquist.experiments.stages.contenders import check_table
from subnyquist.experiments.stages.observing import Case
from subnyquist.experiments.stages.playing import is_table, scheme_table
from subnyquist.experiments.stages.sparse_experiment import SparseExperiment
from subnyquist.physics.schemes import scheme_named


def _scheme_or_table(value: str) -> str:
    return value if is_table(value) else scheme_named(value).name


class Settings(Section):
    schemes: Annotated[list[Annotated[str, AfterValidator(_scheme_or_table)]], *LIST]
    snr: Points
    trials: Trials
    noise: Noise
    bootstrap: Annotated[Whole, Field(ge=20, le=10_000)]


class OnMonteCarloTrials(SparseExperiment[SettingsType]):
    """An experiment on the Monte Carlo's trials, so that its ratios pair with those."""

    seeing_set = "monte_carlo"
    numbers: ClassVar[tuple[str, ...]] = ratios.NUMBERS

    @property
    def monte_carlo(self) -> Settings:
        return Settings.model_validate(self.config["monte_carlo"])

    def trials(self) -> int:
        return self.monte_carlo.trials

    def usual_case(self) -> Case:
        return Case(beta=self.study.beta, noise=self.monte_carlo.noise)

    def check(self) -> None:
        """The Monte Carlo checks the trials that all of these share."""

    def summary(self) -> Step:
        settings = self.shared("seed") | {"replicates": self.monte_carlo.bootstrap}
        return Step(ratios.summarise, settings, {"recoveries": self.recoveries(self.snrs())})


class MonteCarlo(Declaration[Settings]):
    name = "snr_ratio"
    section = "monte_carlo"
    Settings = Settings
    part = Part.PAPER
    numbers = ("ratio", *ratios.NUMBERS)
    figures = ("snr_errors", "snr_ratio")
    shown_with: ClassVar = {"snr_ratio": ("chosen_lambda",)}

    def check(self) -> None:
        self.limit_trials(self.settings.trials)

    def check_files(self, read: Reader) -> None:
        for path in filter(is_table, self.settings.schemes):
            rows = read(scheme_table(path))
            with naming("monte_carlo.schemes"), naming(path):
                check_table(rows, self.study.timing.clock)


EXPERIMENT = MonteCarlo
