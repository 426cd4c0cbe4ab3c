"""All that the seeing's spectrum and the modulation fix in advance, shared by every pixel.

K is the covariance of the unit seeing N. W_k averages the half-difference's row M_k times N over
each exposure, and G does so with the half-sum's row for I.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.regression import modes_within
from subnyquist.physics.covariance import Segmentation, average
from subnyquist.physics.spectrum import Spectrum

SMOOTH_PATTERNS = 21
"""The test for a second axis looks at up to this many patterns of a segment's residual."""
CACHED_EXPOSURES = 10_000
"""Priors are kept for this many exposures × spectra: about 130 MB at ten steps an exposure."""
ROUNDING = 1e-11
"""An unresolved variance below this share of the seeing's is rounding error, and is set to 0."""


class Modes:
    """The independent patterns that unit seeing leaves in a segment's half-sum, mean aside.

        G K Gᵀ = Φ diag(λ) Φᵀ

    Attributes:
        shapes: Φ (exposure, mode), orthonormal.
        power: λ (mode,).
        with_steps: Φᵀ G K (mode, step), each mode's covariance with the seeing.
        with_mean: its covariance with the segment's mean half-sum; zero with no dead time.
        mean_power: the variance of that mean.
    """

    def __init__(self, plan: Segmentation, gate: Floats) -> None:
        """`gate` (exposure, step within it) is the half-sum's row for I."""
        with_steps = plan.with_steps(gate)
        covariance = average(gate[..., None], with_steps)[0]
        # Helmert's contrasts are an orthonormal basis for the series that have a mean of zero.
        power, self.shapes = modes_within(linalg.helmert(len(gate)).T, covariance)
        self.power = np.maximum(power, 1e-12 * power.max())
        self.with_steps = self.shapes.T @ with_steps.T
        self.with_mean = covariance.mean(axis=0) @ self.shapes
        self.mean_power = covariance.mean()


class Segment:
    """About a hundred exposures, whose seeing is taken to be independent of the others'.

    Attributes:
        where: its exposures.
        share: of the observation's duration.
        mean_variance: of the seeing's mean over the segment.
        response: R_k = Φᵀ G K W_kᵀ (mode, k, exposure), each mode's covariance with W_k N.
        unresolved: (exposure, k, l), the diagonal of W_k K W_lᵀ − R_kᵀ λ⁻¹ R_l. That is the
            seeing which is too fast for the half-sum.
        basis: (k × l, exposure × exposure), W_k K W_lᵀ made symmetric, for Q, U and V.
        smooth: (exposure, pattern), the residuals that motion excites most; orthonormal.
    """

    def __init__(self, channels: Channels, plan: Segmentation, where: slice, modes: Modes) -> None:
        rows = channels.difference_rows[where]
        design = channels.design[where]
        self.where = where
        self.modes = modes
        self.share = len(rows) / plan.exposures
        self.mean_variance = plan.mean_variance(len(rows))

        between = plan.between(rows)
        self.response = average(rows, modes.with_steps.T).transpose(2, 0, 1).copy()
        resolved = np.einsum("ikj,ilj,i->jkl", self.response, self.response, 1 / modes.power)
        self.unresolved = np.einsum("kljj->jkl", between) - resolved
        self.unresolved[np.abs(self.unresolved) < ROUNDING] = 0

        polarized = between[1:, 1:] + self.mean_variance * np.einsum("ik,jl->klij", design, design)
        self.basis = (polarized + polarized.mT).reshape(-1, len(rows) ** 2) / 2
        self.smooth = _smooth_patterns(np.trace(polarized), design)

    def second_axis(self, gamma: Floats) -> Floats:
        """Σ_kl Γ_kl W_k K W_lᵀ (pixel, exposure, exposure), for `gamma` (pixel, k, l)."""
        flat = gamma.reshape(len(gamma), -1) @ self.basis
        return flat.reshape(len(gamma), len(self.smooth), -1)


class Prior:
    """The segments, and their `power` and `unresolved` joined over the observation."""

    def __init__(self, channels: Channels, spectrum: Spectrum) -> None:
        plan = Segmentation.of(spectrum, channels.timing)
        self.channels = channels
        self.spectrum = spectrum
        self.drift = plan.drift
        self.segments = []
        modes: dict[bytes, Modes] = {}  # most segments have the same
        for where in plan.slices:
            gate = channels.sum_rows[where, :, 0]
            key = gate.round(12).tobytes()
            if key not in modes:
                modes[key] = Modes(plan, gate)
            self.segments.append(Segment(channels, plan, where, modes[key]))
        self.power = np.concatenate([segment.modes.power for segment in self.segments])
        self.unresolved = np.concatenate([segment.unresolved for segment in self.segments])

    def amplitudes(self, series: Floats) -> Floats:
        """Φᵀ series, from (x, exposure) to (x, mode), for the modes of every segment."""
        return np.hstack([series[:, each.where] @ each.modes.shapes for each in self.segments])


def prior_for(channels: Channels, spectrum: Spectrum) -> Prior:
    """The prior, kept for the next batch of pixels."""
    return _priors(channels)(spectrum)


@lru_cache(maxsize=2)
def _priors(channels: Channels) -> Callable[[Spectrum], Prior]:
    room = max(CACHED_EXPOSURES // max(channels.timing.exposures, channels.timing.steps // 10), 2)
    return lru_cache(maxsize=min(room, 32))(partial(Prior, channels))


def _smooth_patterns(isotropic: Floats, design: Floats) -> Floats:
    """The strongest eigenvectors of `isotropic`, Σ_k W_k K W_kᵀ, less what `design` spans."""
    _, patterns = modes_within(linalg.null_space(design.T), isotropic)
    return patterns[:, -min(SMOOTH_PATTERNS, len(design) // 4 + 1) :]


def quadratic(matrices: Floats, covariance: Floats) -> Floats:
    """Σ_kl matrices[j, k, l] covariance[p, k, l], as a variance of shape (pixel, exposure)."""
    return np.maximum(
        np.inner(*(each.reshape(len(each), -1) for each in (covariance, matrices))), 0
    )
