"""The Gaussian method against the bound: a comparison under fixed conditions, with more trials."""

from collections.abc import Mapping
from typing import Any

from subnyquist.config.fields import NotNegative, Points, Section, Sequences, Trials
from subnyquist.experiments.beyond import comparison

FIXED = {
    "schemes": ["flc_uniform", "random_held", "four_state"],
    "methods": ["gaussian"],
    "axes": [1, 2],
    "noise": "additive",
    "settling_time": 0.0,
    "dead_time": 0.0,
}


class Settings(Section):
    snr: Points
    trials: Trials
    sequences: Sequences
    gradient: NotNegative


class Calibration(comparison.Comparison):
    name = section = "calibration"
    Settings = Settings
    numbers = ("ratio", "bound", "over_bound", "coverage")
    figures = ("calibration",)

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        unset = dict.fromkeys(comparison.Settings.model_fields)
        self.settings = comparison.Settings.model_validate(unset | FIXED | config["calibration"])


EXPERIMENT = Calibration
