"""The modulation M from the counts C of known light S, under a lamp L that drifts.

    C[setting, row] = L[setting] Σ_k S[setting, k] M[row, k]

A row is one state in one beam. At a given lamp, M = X⁺C with X = diag(L) S. Gauss–Newton steps in
log L then have the normal matrix (1 − XX⁺) ∘ FFᵀ, where F is the fitted counts (Kaufman 1975).
"""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import COMPONENTS, Floats, Ints
from subnyquist.core.errors import InputError, warn
from subnyquist.physics.efficiency import LEAST_RELATIVE_EFFICIENCY, column_efficiency, is_lost

MAX_SETTINGS = 1_000
MAX_ROUNDS = 100
WORST_RESIDUAL = 0.1
"""Counts that miss the fit by more than this share of their mean were not made by this light."""


class Calibration(NamedTuple):
    rows: Floats
    """(row, component), scaled so that the mean of the I column is 1."""
    error: Floats
    """Their standard errors; NaN if there is no setting to spare."""
    lamp: Floats
    """(setting,), with a mean of 1."""
    residual: float
    """The scatter of the counts about the fit, over their mean."""


def fit_modulation(light: Floats, counts: Floats, lines: Ints) -> Calibration:
    """Fit M by least squares to `light` (setting, component) and `counts` (setting, row).

    `lines` (setting,) says where each begins in its table, for the messages.
    """
    _require_every_column(light)
    level = counts.mean(axis=1) / light[:, 0]
    if level.min() <= LEAST_RELATIVE_EFFICIENCY * level.mean():
        dark = lines[level.argmin()]
        raise InputError(f"the setting at line {dark} holds no light; leave out dark settings")
    counts = counts / counts.mean()
    lamp = np.ones(len(light))
    for _ in range(MAX_ROUNDS):
        design = lamp[:, None] * light
        inverse = np.linalg.pinv(design)
        fitted = design @ inverse @ counts
        lamp_covariance, drifts = _invert(design @ inverse, fitted)
        step = lamp_covariance @ np.sum((counts - fitted) * fitted, axis=1)
        lamp *= np.exp(np.clip(step, -1, 1))
        if np.abs(step).max() < 1e-10:
            break
    rows = (inverse @ counts).T

    spare = counts.size - rows.size - drifts
    residual = np.sqrt(np.sum((counts - fitted) ** 2) / spare) if spare > 0 else np.nan
    if residual > WORST_RESIDUAL or rows[:, 0].mean() <= 0:
        # The fitted lamp would hide a wild count, so each setting's own level stands in for it.
        relative = counts / level[:, None]
        worst = np.abs(relative - light @ np.linalg.pinv(light) @ relative).max(axis=1).argmax()
        raise InputError(
            f"the counts do not follow the light: they miss the fit by {residual:.0%}. The setting "
            f"at line {lines[worst]} stands out most. If its counts are right, check the light or "
            "the retardance, and that the dark was subtracted"
        )
    if drifts < len(light) - 1:
        warn(
            "these settings cannot tell every drift of the lamp from the modulation, so it is "
            "taken as steady where they cannot; give both signs of Q, U and V"
        )
    scale = rows[:, 0].mean()
    error = residual / scale * np.sqrt(_variance(rows / scale, inverse, fitted, lamp_covariance))
    return Calibration(rows / scale, error, lamp / lamp.mean(), float(residual))


def _require_every_column(light: Floats) -> None:
    unit = light / light[:, :1]
    lost = is_lost(column_efficiency(unit.T @ unit / len(unit)))
    names = [name for name, is_lost in zip(COMPONENTS, lost, strict=False) if is_lost]
    if names:
        raise InputError(
            f"this light cannot determine the column{'s' * (len(names) > 1)} {', '.join(names)}: "
            "each parameter must change between the settings, independently of the others"
        )


def _invert(projection: Floats, fitted: Floats) -> tuple[Floats, int]:
    """The covariance of log L for unit noise, and the number of its drifts that the counts show.

    The rest, such as the lamp's overall level, could as well be a change of M, and stay at zero.
    """
    values, vectors = np.linalg.eigh((np.eye(len(fitted)) - projection) * (fitted @ fitted.T))
    shown = values > LEAST_RELATIVE_EFFICIENCY**2 * np.sum(fitted**2, axis=1).mean()
    return vectors[:, shown] / values[shown] @ vectors[:, shown].T, int(shown.sum())


def _variance(rows: Floats, inverse: Floats, fitted: Floats, lamp_covariance: Floats) -> Floats:
    """The variance of `rows` for unit noise: that at a given lamp, plus the lamp's own share.

    The scaling to a mean I of 1 takes M × mean(δM_I) from each error δM.
    """
    gram = inverse @ inverse.T
    direct = np.diag(gram) + (rows**2 * gram[0, 0] - 2 * rows * gram[0]) / len(rows)
    slope = fitted.T[:, None] * inverse  # −∂M/∂log L, as (row, component, setting)
    slope -= rows[..., None] * slope[:, 0].mean(axis=0)
    return np.maximum(direct + np.sum(slope @ lamp_covariance * slope, axis=-1), 0)
