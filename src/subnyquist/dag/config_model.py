"""The whole config, and the checks across its sections."""

from typing import Self

from pydantic import model_validator

from subnyquist.config import sections, vary
from subnyquist.config.fields import Index
from subnyquist.config.study import MAX_TRIAL_STEPS, Study
from subnyquist.config.vary import Vary
from subnyquist.core import checks
from subnyquist.core.errors import InputError, naming
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.physics.camera import duty_cycle
from subnyquist.physics.timing import LEAST_EXPOSURES, Timing

WITH_TRIALS = ("lambda_grid", "coherence", "vary", "calibration", "compare", "window")


class Forecast(ForecastSettings):
    seed: Index | None = None  # type: ignore[assignment]
    """None is the study's."""


class Config(Study):
    lambda_sweep: sections.LambdaSweep
    controls: sections.Controls
    dwell: sections.Dwell
    order: sections.Order
    lambda_grid: sections.LambdaGrid
    coherence: sections.Coherence
    vary: Vary
    calibration: sections.CalibrationSection
    compare: sections.Compare
    example: sections.Example
    scene: sections.SceneSection
    turbulence: sections.TurbulenceSection
    window: sections.Window
    forecast: Forecast
    figures: sections.Figures

    @model_validator(mode="after")
    def _sections_fit_the_clock(self) -> Self:
        """Refuse a section that is too large, or too coarse, for the study's steps and duration."""
        steps = self.timing.clock.steps
        for name in WITH_TRIALS:
            checks.within(
                f"{name}.trials × steps", getattr(self, name).trials * steps, MAX_TRIAL_STEPS
            )
        if self.dwell.steps and max(self.dwell.steps) > steps // LEAST_EXPOSURES:
            raise InputError(f"dwell.steps: leaves fewer than {LEAST_EXPOSURES} states")
        vary.points(self.model_dump(by_alias=True))
        with naming("compare"):
            clock = Timing.from_seconds(
                duration=self.timing.duration,
                step_time=self.timing.step_time,
                exposure_time=self.compare.exposure_time or self.timing.exposure_time,
            )
            duty_cycle(self.compare.dead_time, clock)
            if clock.exposures < LEAST_EXPOSURES:
                raise InputError(f"exposure_time leaves fewer than {LEAST_EXPOSURES} exposures")
            if self.compare.settling_time > self.timing.duration:
                raise InputError("settling_time is longer than the observation")
        return self
