"""What makes the ratio rise at high S/N: another β, the other noise, frozen seeing (claim 11)."""

from dataclasses import replace
from typing import ClassVar

from subnyquist.config.fields import Points, Section, Vector
from subnyquist.experiments.paper.monte_carlo import OnMonteCarloTrials
from subnyquist.experiments.stages.observing import Case


class Settings(Section):
    snr: Points
    program_beta: Vector


class Controls(OnMonteCarloTrials[Settings]):
    name = section = "controls"
    Settings = Settings
    figures = ("high_snr",)
    shown_with: ClassVar = {"high_snr": ("snr_ratio",)}

    def snrs(self) -> list[float]:
        return self.settings.snr

    def cases(self) -> dict[str, Case]:
        usual = self.usual_case()
        other_noise = "photon" if usual.noise == "additive" else "additive"
        return {
            "program_beta": replace(usual, beta=self.settings.program_beta),
            other_noise: replace(usual, noise=other_noise),
            "frozen": replace(usual, frozen=True),
            "frozen_known": replace(usual, frozen=True, averaged=True),
        }


EXPERIMENT = Controls
