"""The ratio against the steps for which each independent state is held."""

import math
from dataclasses import replace
from typing import ClassVar

from subnyquist.config.fields import Counts, Points, Section
from subnyquist.config.study import LEAST_EXPOSURES
from subnyquist.core.errors import InputError
from subnyquist.experiments.paper.monte_carlo import OnMonteCarloTrials
from subnyquist.experiments.stages.observing import Case

MOST_DIVISORS = 6


class Settings(Section):
    snr: Points
    steps: Counts | None


class Dwell(OnMonteCarloTrials[Settings]):
    name = section = "dwell"
    Settings = Settings
    figures = ("dwell",)
    shown_with: ClassVar = {"dwell": ("order",)}
    in_verdicts = False

    def snrs(self) -> list[float]:
        return self.settings.snr

    def dwells(self) -> list[int]:
        if self.settings.steps:
            return self.settings.steps
        steps = self.study.timing.clock.per_exposure
        divisors = [n for n in range(1, steps + 1) if steps % n == 0]
        return sorted({*divisors[:: math.ceil(len(divisors) / MOST_DIVISORS)], steps})

    def cases(self) -> dict[str, Case]:
        independent = replace(self.usual_case(), scheme="flc_independent")
        return {str(steps): replace(independent, dwell=steps) for steps in self.dwells()}

    def check(self) -> None:
        if self.dwells()[-1] > self.study.timing.clock.steps // LEAST_EXPOSURES:
            raise InputError(f"dwell.steps: leaves fewer than {LEAST_EXPOSURES} states")


EXPERIMENT = Dwell
