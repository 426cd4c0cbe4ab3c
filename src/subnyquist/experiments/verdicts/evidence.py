"""The pieces of a verdict: a measurement with its error, and what a config needs to give one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from subnyquist.physics.labels import scientific

HOLDS, IN_PART, FAILS, UNTESTED = "holds", "holds in part", "does not hold", "not tested"
LEAST_TRIALS = 12
"""With fewer, neither a 16–84% width nor its bootstrap error means anything."""


class Row(NamedTuple):
    claim: int
    paper: str
    measured: str
    verdict: str
    criterion: str


class Finding(NamedTuple):
    measured: str
    holds: bool
    in_part: bool


class UntestedError(Exception):
    """The config cannot test a claim. The message says what it lacks."""


def row(claim: int, paper: str, criterion: str, test: Callable[[], Finding]) -> Row:
    try:
        measured, holds, in_part = test()
    except UntestedError as lack:
        return Row(claim, paper, f"The config lacks {lack}.", UNTESTED, criterion)
    return Row(claim, paper, measured, HOLDS if holds else IN_PART if in_part else FAILS, criterion)


def require(present: object, what: str) -> None:
    if not present:
        raise UntestedError(what)


def require_trials(summary: xr.Dataset) -> None:
    require(summary.attrs["trials"] >= LEAST_TRIALS, f"{LEAST_TRIALS} trials or more")


def case_of(ratios: xr.Dataset, scheme: str) -> xr.Dataset:
    require(scheme in ratios["scheme"].values, f"{scheme} in monte_carlo.schemes")
    require_trials(ratios)
    return ratios.sel(scheme=scheme)


def nearest_snr(data: xr.Dataset, snr: float) -> tuple[xr.Dataset, str]:
    """The point nearest to `snr`, and its name."""
    point = data.isel(snr=np.abs(np.log(data["snr"].values / snr)).argmin())
    return point, f"S/N {scientific(float(point['snr']))}"


class Estimate(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, data: xr.Dataset, name: str) -> "Estimate":
        return cls(float(data[name]), float(data[f"{name}_error"]))

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * factor)

    def __str__(self) -> str:
        """With enough digits to show the error. One that could not be measured is left out."""
        if not self.error > 1e-9:
            return f"{self.value:.2f}".replace("-", "−")
        if self.error >= 0.005:
            digits = 0 if self.error >= 3 else 1 if self.error >= 0.3 else 2
        else:
            digits = math.ceil(-math.log10(self.error))
        return f"{self.value:.{digits}f} ± {self.error:.{digits}f}".replace("-", "−")


def quotient(upper: xr.Dataset, lower: xr.Dataset) -> Estimate:
    """Of two cases' ratios over Q, U and V, which share their trials and bootstrap draws."""
    above, below = upper["polarized_replicates"].values, lower["polarized_replicates"].values
    drawn = above[below > 0] / below[below > 0]  # a draw that repeats one trial has no width
    return Estimate(float(upper["polarized"]) / float(lower["polarized"]), float(drawn.std()))
