"""How well a modulation separates the Stokes parameters."""

import numpy as np

from subnyquist.core.arrays import Floats

LEAST_EFFICIENCY = 1e-3
LEAST_RELATIVE_EFFICIENCY = 0.02
"""Outright, and beside the best. Below them the noise grows 1,000 and 50 times."""


def column_efficiency(gram: Floats) -> Floats:
    """1/√diag(gram⁻¹) for `gram` = AᵀA / rows, shape (..., k, k). A lost column gets 0."""
    values, vectors = np.linalg.eigh(gram)
    floor = 1e-15 * np.maximum(values[..., -1:], 1e-100)
    inverse = np.sum(vectors**2 / np.maximum(values, floor)[..., None, :], axis=-1)
    return np.where(inverse * floor > 1e-6, 0.0, inverse**-0.5)


def beam_efficiency(rows: Floats, per_exposure: int) -> Floats:
    """ε of del Toro Iniesta & Collados (2000) for one beam's `rows` (step, component)."""
    averaged = rows.reshape(-1, per_exposure, rows.shape[-1]).mean(axis=1)
    averaged = averaged / averaged[:, 0].mean()
    return column_efficiency(averaged.T @ averaged / len(averaged))


def is_lost(efficiency: Floats) -> np.ndarray:
    """Which parameters are measured so poorly, outright or beside the best, as to be lost."""
    best = efficiency.max(axis=-1, keepdims=True)
    return efficiency < np.maximum(LEAST_EFFICIENCY, LEAST_RELATIVE_EFFICIENCY * best)
