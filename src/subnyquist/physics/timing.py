"""Steps and exposures."""

from dataclasses import dataclass

from subnyquist.core import checks
from subnyquist.core.errors import InputError

LEAST_EXPOSURES = 12
"""With fewer exposures, one pixel's counts cannot measure the seeing; see docs/method.md."""


def multiple(name: str, value: float, unit_name: str, unit: float) -> int:
    """How many times `unit` goes into `value`. Rounds first, since 0.3 / 0.1 is not 3."""
    ratio = checks.positive(name, value) / checks.positive(unit_name, unit)
    checks.within(f"{name} / {unit_name}", ratio, checks.MAX_STEPS)
    if round(ratio) < 1 or abs(ratio - round(ratio)) > 1e-6 * ratio:
        raise InputError(f"{name} ({value:g} s) is no whole multiple of {unit_name} ({unit:g} s)")
    return round(ratio)


@dataclass(frozen=True)
class Timing:
    """`exposures` (J) of `per_exposure` (M) steps, each `step_time` seconds long."""

    step_time: float
    per_exposure: int
    exposures: int

    def __post_init__(self) -> None:
        checks.within("the number of steps", self.steps, checks.MAX_STEPS)
        checks.within("the number of exposures", self.exposures, checks.MAX_EXPOSURES)
        checks.within("steps per exposure", self.per_exposure, checks.MAX_STEPS_PER_EXPOSURE)

    @classmethod
    def from_seconds(cls, *, duration: float, step_time: float, exposure_time: float) -> "Timing":
        per_exposure = multiple("exposure_time", exposure_time, "step_time", step_time)
        exposures = multiple("duration", duration, "exposure_time", exposure_time)
        return cls(float(step_time), per_exposure, exposures)

    @property
    def steps(self) -> int:
        return self.per_exposure * self.exposures

    @property
    def exposure_time(self) -> float:
        return self.per_exposure * self.step_time
