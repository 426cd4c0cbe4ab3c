"""The pieces of a verdict: measurements with their errors, held against what a claim needs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

HOLDS = "holds"
IN_PART = "holds in part"
FAILS = "does not hold"
UNDECIDED = "undecided"
UNTESTED = "not tested"
INPUT = "an input"
LEAST_TRIALS = 12
"""With fewer, neither a 16–84% width nor its bootstrap error means anything."""


class Estimate(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, data: xr.Dataset, name: str = "polarized", factor: float = 1) -> "Estimate":
        return cls(factor * float(data[name]), factor * float(data[f"{name}_error"]))

    def __str__(self) -> str:
        """Give enough digits to show the error, or leave out one that could not be measured."""
        if not self.error > 1e-9:
            return f"{self.value:.2f}"
        digits = max(math.ceil(-math.log10(self.error / 3)), 0)
        return f"{self.value:.{digits}f} ± {self.error:.{digits}f}".replace("-", "−")


class Evidence(NamedTuple):
    measured: str
    needed: str = ""
    outcome: str = ""
    """Empty for what only helps to understand the claim, and does not judge it."""


def check(what: str, found: Estimate, least: float = -math.inf, most: float = math.inf) -> Evidence:
    """Whether `found` lies in the range. Within two standard errors of an end, it is undecided."""
    margin = min(found.value - least, most - found.value)
    outcome = HOLDS if margin >= 0 else FAILS
    if not abs(margin) >= 2 * found.error:
        outcome = UNDECIDED
    ends = {"at least": least, "at most": most}
    needed = " and ".join(f"{word} {end:.4g}" for word, end in ends.items() if math.isfinite(end))
    return Evidence(f"{what}: {found}", needed, outcome)


def verdict(evidence: Sequence[Evidence]) -> str:
    """A claim holds in part if one of its statements holds and another does not."""
    outcomes = {each.outcome for each in evidence}
    if {HOLDS, FAILS} <= outcomes:
        return IN_PART
    return next((each for each in (UNDECIDED, FAILS, HOLDS) if each in outcomes), INPUT)


class UntestedError(Exception):
    """The config cannot test a claim. The message says what it lacks."""


def require(present: object, what: str) -> None:
    if not present:
        raise UntestedError(what)


def pick(summary: xr.Dataset, **labels: Any) -> xr.Dataset:
    """`summary.sel`, if it has those labels and enough trials."""
    require(summary.trials >= LEAST_TRIALS, f"{LEAST_TRIALS} trials or more")
    for dim, label in labels.items():
        require(label in summary[dim], f"the {dim} {label}")
    return summary.sel(labels)


def quotient(upper: xr.Dataset, lower: xr.Dataset, factor: float = 1) -> Estimate:
    """One case's ratio in Q, U and V over another's. They share trials and bootstrap draws."""
    below = lower["polarized_replicates"]
    drawn = upper["polarized_replicates"] / below.where(below > 0)  # one trial alone has no width
    return Estimate(
        factor * float(upper["polarized"] / lower["polarized"]), factor * float(drawn.std())
    )
