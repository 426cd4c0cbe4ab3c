"""How image motion changes the light, and the paper's model of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.seeds import stream

STANDARD_GRADIENT = 0.017
"""Length of the Q, U, V part of c on each axis in the standard two-axis case, in units of I."""


class Exposed(NamedTuple):
    signal: Floats
    """(trial, ..., exposure, beam): each exposure's mean of row · S(t), with no noise."""
    stokes: Floats
    """(trial, ..., component): the mean of S(t) over the observation, which is the truth."""


class Light(Protocol):
    """Stokes vectors S(t) that depend on the image's motion."""

    @property
    def intensity(self) -> float:
        """The I that a signal-to-noise ratio refers to."""

    def expose(self, motion: Floats, rows: Floats) -> Exposed:
        """Pass the light through a modulator, and average it over each exposure.

        Args:
            motion: (trial, axis, step), the series that this kind of light depends on.
            rows: (exposure, step within it, beam, component).
        """


@dataclass(frozen=True)
class LinearLight:
    """One pixel that is linear in the motion: S_k(t) = S_k + Σ_axes c_k N(t)."""

    stokes: Floats
    """(trial, component)"""
    c: Floats
    """(trial, axis, component)"""
    intensity: float

    @classmethod
    def of(
        cls,
        stokes: Sequence[float],
        beta: Sequence[float],
        *,
        axes: int = 1,
        gradient: float = STANDARD_GRADIENT,
        seed: int,
        trials: Sequence[int],
    ) -> Self:
        """One axis has c = S β, as in the paper.

        With two, the first lies along the intensity gradient and keeps c_I = I β_I; the polarized
        part of each has length `gradient` × I and a direction that is drawn for each trial.
        """
        c = np.zeros((len(trials), axes, len(stokes)))
        c[:, 0] = np.multiply(stokes, beta)
        if axes == 2:
            shape = (2, len(stokes) - 1)
            draws = np.array([stream(seed, "gradient", t).standard_normal(shape) for t in trials])
            lengths = np.linalg.norm(draws, axis=-1, keepdims=True)
            c[..., 1:] = gradient * stokes[0] * draws / lengths
        return cls(np.tile(stokes, (len(trials), 1)), c, stokes[0])

    def expose(self, motion: Floats, rows: Floats) -> Exposed:
        exposures, per_exposure = rows.shape[:2]
        light = self.stokes[:, None] + motion[:, : self.c.shape[1]].mT @ self.c
        light = light.reshape(len(light), exposures, -1)
        weights = np.swapaxes(rows, 1, 2).reshape(exposures, 2, -1)
        return Exposed(np.einsum("tjx,jbx->tjb", light, weights) / per_exposure, self.stokes)


def beta_of(c: Floats, stokes: Floats) -> Floats:
    """β = c / S. It is 0 where c is, and NaN where only S is: there β does not exist."""
    return np.divide(c, stokes, out=np.where(c == 0, 0.0, np.nan), where=stokes != 0)
