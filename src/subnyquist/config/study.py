"""The settings of the paper's Monte Carlo, most of which all experiments share."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from subnyquist.config.fields import (
    Count,
    Noise,
    NotNegative,
    Points,
    Positive,
    SchemesOrTables,
    Section,
    Sequences,
    Trials,
    Vector,
    Whole,
)
from subnyquist.core import checks
from subnyquist.physics.timing import LEAST_EXPOSURES, Timing

MAX_TRIAL_STEPS = 20_000_000
"""Trials × steps in one experiment. One axis of their seeing takes 160 MB."""


def _name(value: Any) -> str:
    name = str(value)
    if value is None or isinstance(value, bool) or not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise ValueError("names a folder: use up to 100 letters, digits, '_', '-' and '.'")
    if name.lower() == "reference":
        raise ValueError("is kept for the committed results")
    return name


class TimingSection(Section):
    duration: Positive
    step_time: Positive
    exposure_time: Positive

    @property
    def clock(self) -> Timing:
        return Timing.from_seconds(**self.model_dump())

    @model_validator(mode="after")
    def _whole_multiples(self) -> Self:
        if self.clock.exposures < LEAST_EXPOSURES:
            raise ValueError(f"duration must hold {LEAST_EXPOSURES} of exposure_time or more")
        return self


class Seeing(Section):
    table: str | None
    sample_time: Positive | None
    periodic: bool
    strength: NotNegative


class Modulation(Section):
    sequences: Sequences
    walkers: Annotated[Whole, Field(ge=10, le=10_000)]
    burn_in: Annotated[Whole, Field(ge=500, le=20_000)]
    keep: Annotated[Count, Field(le=10_000)]


class SparseSection(Section):
    threshold: NotNegative = Field(alias="lambda")
    iterations: Count | None


class MonteCarlo(Section):
    schemes: SchemesOrTables
    snr: Points
    trials: Trials
    noise: Noise
    bootstrap: Annotated[Whole, Field(ge=20, le=10_000)]


class Study(Section):
    name: Annotated[str, BeforeValidator(_name)]
    seed: Annotated[Whole, Field(ge=0, lt=2**63)]
    stokes: Vector
    beta: Vector
    timing: TimingSection
    seeing: Seeing
    modulation: Modulation
    sparse: SparseSection
    monte_carlo: MonteCarlo

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse light that is more than fully polarized, and a study that is too large."""
        if self.stokes[0] <= 0 or math.hypot(*self.stokes[1:]) > self.stokes[0]:
            raise ValueError("stokes: I must be above 0, and at least the length of (Q, U, V)")
        steps = self.timing.clock.steps
        checks.within("timing.duration in steps", steps, checks.MAX_EXPOSURES)
        sequence_steps = self.modulation.sequences * steps
        checks.within("modulation.sequences × steps", sequence_steps, checks.MAX_STEPS * 2)
        trial_steps = self.monte_carlo.trials * steps
        checks.within("monte_carlo.trials × steps", trial_steps, MAX_TRIAL_STEPS)
        return self
