"""Local image motion: a smooth random displacement field, applied by interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Floats

WEAKEST_MODE = 1e-3
"""Modes with less than this fraction of the strongest one's variance are left out."""


@dataclass(frozen=True, eq=False)
class Warp:
    """Fields of unit variance whose correlation over a distance r is exp(−r² / 2 scale²).

    That correlation is a product of one along y and one along x, so a field is a sum over
    products of their eigenvectors, each with an independent amplitude of unit variance.
    """

    along_y: Floats
    """(y, mode)"""
    along_x: Floats
    """(x, mode)"""

    @classmethod
    def of(cls, shape: Sequence[int], pixel: Sequence[float], scale: float) -> Self:
        return cls(_modes(shape[0], pixel[0] / scale), _modes(shape[1], pixel[1] / scale))

    @property
    def amplitudes(self) -> int:
        """How many series the two axes of displacement need."""
        return 2 * self.along_y.shape[1] * self.along_x.shape[1]

    def field(self, amplitudes: Floats) -> Floats:
        """The displacement (..., y, x, axis) for `amplitudes` (..., amplitude); x is axis 0."""
        grid = amplitudes.reshape(*amplitudes.shape[:-1], 2, self.along_y.shape[1], -1)
        return np.moveaxis(self.along_y @ grid @ self.along_x.T, -3, -1)

    def furthest(self, amplitudes: Floats) -> float:
        """The largest displacement along either axis, for `amplitudes` (amplitude, step)."""
        return max(float(np.abs(self.field(step)).max()) for step in amplitudes.T)


def _modes(size: int, spacing: float) -> Floats:
    """(pixel, mode): the eigenvectors of the correlation along one axis, each times its rms."""
    correlation = linalg.toeplitz(np.exp(-((np.arange(size) * spacing) ** 2) / 2))
    variances, vectors = linalg.eigh(correlation)
    kept = np.flatnonzero(variances > WEAKEST_MODE * variances[-1])[::-1]
    # An eigenvector's sign is arbitrary, and would differ from one LAPACK to another.
    return vectors[:, kept] * np.copysign(np.sqrt(variances[kept]), vectors[0, kept])


def spline_response(f_y: Floats, f_x: Floats) -> Floats:
    """Dividing an image's transform by this gives that of its cubic B-spline coefficients."""
    return np.outer(2 + np.cos(2 * np.pi * f_y), 2 + np.cos(2 * np.pi * f_x)) / 9


def interpolate(coefficients: Floats, places: Floats) -> Floats:
    """The cubic spline with `coefficients` (y, x, ...) at `places` (..., 2), as (row, column)."""
    from scipy.interpolate import NdBSpline  # slow to import, and rarely needed

    knots = tuple(np.arange(-2.0, size + 2) for size in coefficients.shape[:2])
    return np.asarray(NdBSpline(knots, coefficients, 3)(places))
