"""All that the seeing's spectrum and the modulation fix in advance, shared by every pixel.

K is the covariance of the unit seeing N. W_k averages the half-difference's row M_k times N over
each exposure, and G does so with the half-sum's row for I.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Channels
from subnyquist.physics.covariance import Segmentation, average
from subnyquist.physics.spectrum import Spectrum

SMOOTH_PATTERNS = 21
"""How many patterns of a segment's residual the test for a second axis weighs fully."""

CACHED_EXPOSURES = 10_000
"""Exposures × spectra for which priors are kept: about 100 MB at ten steps an exposure."""

ROUNDING = 1e-11
"""What rounding leaves of the seeing's unit variance where the half-sum resolves all of it."""


class Modes(NamedTuple):
    """The independent patterns that unit seeing leaves in a segment's half-sum, mean aside.

    G K Gᵀ = Φ diag(λ) Φᵀ
    """

    shapes: Floats
    """Φ (exposure, mode), orthonormal."""
    power: Floats
    """λ (mode,)"""
    with_steps: Floats
    """Φᵀ G K (mode, step): each mode's covariance with the seeing."""
    with_mean: Floats
    """Its covariance with the segment's mean half-sum; zero unless the camera has dead time."""
    mean_power: float
    """The variance of that mean."""


@dataclass(frozen=True)
class Segment:
    where: slice
    """Its exposures."""
    share: float
    """Of the observation's duration."""
    mean_variance: float
    """Of the seeing's mean over the segment."""
    modes: Modes
    response: Floats
    """R_k = Φᵀ G K W_kᵀ (mode, k, exposure): each mode's covariance with W_k N."""
    basis: Floats
    """(pair, exposure²): Σ_kl Γ_kl W_k K W_lᵀ is Γ's upper triangle times this."""
    smoothness: Floats
    """(exposure, exposure): picks the residual patterns that image motion excites most."""
    unresolved: Floats
    """(exposure, k, l): the diagonal of W_k K W_lᵀ − R_kᵀ λ⁻¹ R_l, which the half-sum leaves."""
    leakage: Floats
    """(exposure, k, l): the same in the half-sum, for what varies within an exposure."""

    @property
    def exposures(self) -> int:
        return self.where.stop - self.where.start


class Prior:
    """The segments, and their arrays joined over the observation.

    Attributes:
        pairs: the indices (k, l) of Γ's upper triangle.
        power: λ of every mode of every segment.
        white: (exposure, k, l), W_k W_lᵀ: the polarized covariance that white seeing would give.
    """

    def __init__(self, channels: Channels, spectrum: Spectrum) -> None:
        plan = Segmentation.of(spectrum, channels.timing)
        self.channels, self.spectrum, self.drift = channels, spectrum, plan.drift
        self.pairs = np.triu_indices(channels.components - 1)
        modes: dict[bytes, Modes] = {}
        self.segments = []
        for where in plan.slices:
            gate = channels.sum_rows[where, :, 0]
            key = gate.round(12).tobytes()
            if key not in modes:
                modes[key] = _modes(plan, gate)
            self.segments.append(self._segment(plan, where, modes[key]))
        self.power = np.concatenate([s.modes.power for s in self.segments])
        self.unresolved = np.concatenate([s.unresolved for s in self.segments])
        self.leakage = np.concatenate([s.leakage for s in self.segments])
        rows = channels.difference_rows[..., 1:]
        self.white = np.swapaxes(rows, 1, 2) @ rows / channels.timing.per_exposure**2
        self.smoothness_mean = sum(np.trace(s.smoothness) for s in self.segments)
        self.smoothness_variance = 2 * sum(np.sum(s.smoothness**2) for s in self.segments)

    def second_axis(self, gamma: Floats) -> Floats:
        """Σ_kl Γ_kl W_k K W_lᵀ (pixel, exposure, exposure). Dense, so for short series only."""
        exposures = self.channels.timing.exposures
        covariance = np.zeros((len(gamma), exposures, exposures))
        for segment in self.segments:
            flat = gamma[:, *self.pairs] @ segment.basis
            covariance[:, segment.where, segment.where] = flat.reshape(
                len(gamma), segment.exposures, -1
            )
        return covariance

    def amplitudes(self, series: Floats) -> Floats:
        """Φᵀ series, from (x, exposure) to (x, mode), for the modes of every segment."""
        return np.concatenate([series[:, s.where] @ s.modes.shapes for s in self.segments], axis=1)

    def by_segment(self, per_mode: Floats) -> list[Floats]:
        """Cut an array (pixel, mode) of the whole observation into one for each segment."""
        ends = np.cumsum([len(segment.modes.power) for segment in self.segments])
        return np.split(per_mode, ends[:-1], axis=1)

    def _segment(self, plan: Segmentation, where: slice, modes: Modes) -> Segment:
        rows, design = self.channels.difference_rows[where], self.channels.design[where]
        between = plan.between(rows)
        response = np.moveaxis(average(rows, modes.with_steps.T), -1, 0)
        resolved = np.einsum("ikj,ilj->jkl", response / modes.power[:, None, None], response)
        unresolved = np.einsum("kljj->jkl", between) - resolved
        unresolved[np.abs(unresolved) < ROUNDING] = 0
        mean_variance = plan.mean_variance(len(rows))
        polarized = between[1:, 1:] + mean_variance * np.einsum("ik,jl->klij", design, design)
        return Segment(
            where=where,
            share=len(rows) / plan.exposures,
            mean_variance=mean_variance,
            modes=modes,
            response=np.ascontiguousarray(response),
            basis=self._basis(polarized),
            smoothness=_smoothness(np.trace(polarized), design),
            unresolved=unresolved,
            leakage=self._leakage(plan, where),
        )

    def _basis(self, polarized: Floats) -> Floats:
        """B_kl = W_k K W_lᵀ for k = l, and B_kl + B_lk for k < l, each flattened."""
        return np.array(
            [
                (polarized[k, k] if k == m else polarized[k, m] + polarized[m, k]).ravel()
                for k, m in zip(*self.pairs, strict=True)
            ]
        )

    def _leakage(self, plan: Segmentation, where: slice) -> Floats:
        rows = self.channels.sum_rows[where]
        if not self.channels.leaks:
            return np.zeros((len(rows), self.channels.components, self.channels.components))
        varying = rows - rows[..., :1] * self.channels.sum_mean[where, None]
        return np.einsum("kljj->jkl", plan.between(varying))


def prior_for(channels: Channels, spectrum: Spectrum) -> Prior:
    """The prior, kept for the next batch of pixels."""
    return _priors(channels)(spectrum)


@lru_cache(maxsize=2)
def _priors(channels: Channels) -> Callable[[Spectrum], Prior]:
    room = max(CACHED_EXPOSURES // max(channels.timing.exposures, channels.timing.steps // 10), 2)
    return lru_cache(maxsize=min(room, 32))(partial(Prior, channels))


def _modes(plan: Segmentation, gate: Floats) -> Modes:
    """Diagonalise G K Gᵀ among the series of zero mean. `gate` is (exposure, step within it)."""
    with_steps = plan.with_steps(gate)
    covariance = average(gate[..., None], with_steps)[0]
    contrasts = linalg.helmert(len(gate)).T
    power, rotation = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    shapes = contrasts @ rotation
    return Modes(
        shapes=shapes,
        power=np.maximum(power, 1e-12 * power.max()),
        with_steps=shapes.T @ with_steps.T,
        with_mean=covariance.mean(axis=0) @ shapes,
        mean_power=float(covariance.mean()),
    )


def _smoothness(isotropic: Floats, design: Floats) -> Floats:
    """B (B + level)⁻¹, where B is `isotropic`, Σ_k W_k K W_kᵀ, less what `design` spans.

    Weighting by B alone would leave the test to three patterns that Z nearly spans.
    """
    steady = linalg.orth(design)
    projector = np.eye(len(design)) - steady @ steady.T
    strength, patterns = np.linalg.eigh(projector @ isotropic @ projector)
    strength = np.maximum(strength, 0)
    level = strength[-min(SMOOTH_PATTERNS, len(design) // 4 + 1)] + 1e-12
    return patterns * (strength / (strength + level)) @ patterns.T


def quadratic(matrices: Floats, covariance: Floats) -> Floats:
    """Σ_kl matrices[j, k, l] covariance[p, k, l], as a variance of shape (pixel, exposure)."""
    flat = covariance.reshape(len(covariance), -1) @ matrices.reshape(len(matrices), -1).T
    return np.maximum(flat, 0)


def outer(vectors: Floats) -> Floats:
    """v vᵀ for each pixel's vector."""
    return vectors[:, :, None] * vectors[:, None]


def trace(matrices: Floats) -> Floats:
    """The trace of each pixel's matrix."""
    return np.einsum("pkk->p", matrices)
