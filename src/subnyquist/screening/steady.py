"""The quickest model of the half-difference: seeing along one axis, which the half-sum shows.

    difference_j = A_j S + (A_j u_j + G_j u′_j) b + g × half-sum_j + error_j

A_j is exposure j's mean modulation and G_j its first moment in time. u is the fluctuation of the
half-sum and u′ its slope. The error is the camera's noise, and seeing too fast for the half-sum,
whose variance is ρ bᵀ U_j b. Nothing here assumes a spectrum: ρ is fitted.

Every column is a sum of fixed patterns times 1, u and u′. So the normal equations of all pixels
come from a few matrix products, and no column is ever built.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.regression import regress

LEAST_VARIANCE = 1e-12
"""Residuals below 1e-6 of I count as none."""

ROUNDS = 3
"""Of fitting and weighting, where states change within an exposure."""


def fluctuation(batch: Batch) -> Floats:
    """u, and 0 in frames that are not valid."""
    return (batch.total - batch.mean(batch.total)[:, None]) * batch.valid


def slope(u: Floats, valid: Bools) -> Floats:
    """u′, per exposure; taken as 0 across a gap."""
    rise = np.zeros((len(u), u.shape[1] + 1))
    rise[:, 1:-1] = np.diff(u) * (valid[:, 1:] & valid[:, :-1])
    return (rise[:, 1:] + rise[:, :-1]) / 2


def first_moment(rows: Floats) -> Floats:
    """G (exposure, component), of `rows` (exposure, step within it, component)."""
    steps = rows.shape[1]
    time = (np.arange(steps) + 0.5) / steps - 0.5
    moment = np.einsum("jmk,m->jk", rows, time) / steps
    return np.where(np.abs(moment) > 1e-12, moment, 0)


class Steady:
    """The model for the half-difference's polarized `rows` (exposure, step, component).

    Attributes:
        patterns: (factor, column, exposure): what multiplies 1, u and u′ in S, b and g.
        unresolved: U (exposure, k, l), as for a random walk within each exposure; or None.
    """

    def __init__(self, rows: Floats) -> None:
        exposures, _, size = rows.shape
        design = rows.mean(axis=1)
        patterns = np.zeros((3, 2 * size + 1, exposures))
        patterns[0, :size] = patterns[1, size:-1] = design.T
        patterns[2, size:-1] = first_moment(rows).T
        patterns[:2, -1] = 1
        running = np.cumsum(rows - design[:, None], axis=1)
        held = np.abs(running).max() < 1e-9
        self.size, self.patterns = size, patterns[:2] if held else patterns
        self.unresolved = None if held else np.swapaxes(running, 1, 2) @ running
        self.products = {}
        for f, g in combinations_with_replacement(range(len(self.patterns)), 2):
            product = patterns[f, :, None] * patterns[g]
            product = product if f == g else product + np.swapaxes(product, 0, 1)
            self.products[f, g] = product.reshape(-1, exposures)


@dataclass(frozen=True)
class SteadyFit:
    """Arrays have pixels first."""

    residual: Floats
    deviation: Floats
    """(pixel, exposure): each frame's squared distance, in σ, from what the others predict."""
    freedom: np.ndarray
    explained: Floats
    """The share of the residuals' variance that the stated noise accounts for; 0 if none is."""
    variance: Floats
    """Of the residuals, averaged over the frames."""


def fit_steady(model: Steady, batch: Batch, used: Bools) -> SteadyFit:
    """Fit the frames that are `used`, and predict every valid one."""
    u = fluctuation(batch)
    factors = (
        [np.ones(1), u] if model.unresolved is None else [np.ones(1), u, slope(u, batch.valid)]
    )
    squares = {(f, g): factors[f] * factors[g] for f, g in model.products}
    noise = batch.variance
    if not batch.noise_known:  # allow for photon noise
        noise = noise * np.maximum(1 + u, 1)

    scale: Floats = np.ones((len(batch), 1))
    variance, power = noise, None
    for _ in range(1 if model.unresolved is None else ROUNDS):
        weights = used / variance
        fit = regress(_normal_equations(model, factors, squares, batch.difference, weights))
        signal = sum(
            f * (fit.coefficients @ own) for f, own in zip(factors, model.patterns, strict=True)
        )
        residual = batch.difference - signal
        freedom = np.maximum(used.sum(axis=1) - fit.kept.sum(axis=1), 1)
        observed = residual**2 * used * (used.sum(axis=1) / freedom)[:, None] + LEAST_VARIANCE
        fitted_with = variance
        if model.unresolved is None:
            scale = np.sum(observed * weights, axis=1, keepdims=True) / used.sum(1, keepdims=True)
            scale = np.maximum(scale, 1) if batch.noise_known else scale
            variance = scale * noise
        else:
            fast = _fast_seeing(model.unresolved, fit.coefficients[:, model.size : -1])
            scale, power = _share_out(observed, used, noise, fast, scale, power, batch.noise_known)
            variance = scale * noise + power * fast

    covariance = fit.covariance.reshape(len(batch), -1)
    leverage = sum(squares[pair] * (covariance @ own) for pair, own in model.products.items())
    leverage = leverage / fitted_with
    left = np.maximum(np.where(used, 1 - leverage, 1 + leverage), 1e-6)
    explained = 1 / batch.mean(variance / noise) if batch.noise_known else np.zeros(len(batch))
    return SteadyFit(
        residual,
        batch.valid * residual**2 / (variance * left),
        freedom,
        explained,
        batch.mean(variance),
    )


def _normal_equations(
    model: Steady,
    factors: list[Floats],
    squares: dict[tuple[int, int], Floats],
    data: Floats,
    weights: Floats,
) -> Floats:
    size = model.patterns.shape[1]
    gram = np.empty((len(data), size + 1, size + 1))
    inner = sum((weights * squares[pair]) @ own.T for pair, own in model.products.items())
    gram[:, :-1, :-1] = np.reshape(inner, (-1, size, size))
    weighted = weights * data
    right = sum((weighted * f) @ own.T for f, own in zip(factors, model.patterns, strict=True))
    gram[:, -1, :-1] = gram[:, :-1, -1] = right
    gram[:, -1, -1] = np.einsum("pj,pj->p", weighted, data)
    return gram


def _fast_seeing(unresolved: Floats, b: Floats) -> Floats:
    """bᵀ U_j b with a mean of 1, and a little for motion along any other axis."""
    direction = b / (np.linalg.norm(b, axis=1, keepdims=True) + 1e-100)
    spread = direction[:, :, None] * direction[:, None] + 0.05 * np.eye(b.shape[1])
    variance = spread.reshape(len(b), -1) @ unresolved.reshape(len(unresolved), -1).T
    return variance / variance.mean(axis=1, keepdims=True)


def _share_out(
    observed: Floats,
    used: Bools,
    noise: Floats,
    fast: Floats,
    scale: Floats,
    power: Floats | None,
    noise_known: bool,
) -> tuple[Floats, Floats]:
    """Improve `scale` × `noise` + `power` × `fast` as the variance of `observed` squares."""

    def total(first: Floats, second: np.ndarray) -> Floats:
        return np.einsum("pj,pj->p", first, second)[:, None]

    if power is None:
        power = total(observed, used) / (2 * used.sum(axis=1, keepdims=True))
        scale = power * used.sum(axis=1, keepdims=True) / total(noise, used)
    least = 1 if noise_known else 0
    scale = np.maximum(scale, least)
    for _ in range(2):
        weights = used / (scale * noise + power * fast)
        excess = observed * weights**2
        scale = np.maximum(scale * total(noise, excess) / total(noise, weights), least)
        power = power * total(fast, excess) / (total(fast, weights) + 1e-100)
    return scale, power
