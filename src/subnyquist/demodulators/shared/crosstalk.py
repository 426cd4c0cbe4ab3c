"""Step 2: what the measured seeing does to the half-differences.

Seeing acts alike on I, Q, U and V. So with a_j the Q, U, V part of frame j's modulation, the
half-differences of a window have the mean

    (a_j ⊗ (1 + κ_j)) S + g,

where S holds Q, U and V of all its pixels, and g is a free constant for each: its gain. What κ
does not explain gives them the covariance τ B, with

    B = Σ_kl Γ_kl (T_k K̂ T_lᵀ + s R_kl).

Γ says which of Q, U and V have structure in this patch. `transfer.py` has T, R and s. For held
states, B is simply K̂ times a_j Γ a_j′.
"""

from collections.abc import Callable, Iterable

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.coupling import LEAST_GROUP
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.shared.differences import STRENGTHS, Posterior
from subnyquist.demodulators.shared.transfer import Transfer

ISOTROPIC = 0.3
"""The least share of Γ that is the same in every direction of (Q, U, V)."""
EXCESS = 1.3
"""Residuals with this many times the expected power in some patterns call for more of those."""
SHARES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.999)
"""Of B, which those patterns may be given."""
SAMPLED_WINDOWS = 200
"""Windows that stand for the patch."""


def blurred_design(steady: Floats, transfer: Transfer, kappa: Floats) -> Floats:
    """A (pixel, frame, pixel, column), from one pixel's `steady` design (frame, column) and κ."""
    design = np.einsum("ts,jk->tjsk", np.eye(kappa.shape[1]), steady)
    response = transfer.wiener[1:]
    design[..., : len(response)] += np.tensordot(response, kappa, 1).transpose(2, 1, 3, 0)
    return design


def directions(polarization: Floats) -> Floats:
    """(direction, component): a square root of Γ, from Q, U and V (pixel, component) in a row.

    Seeing changes them in proportion to their roughness. Each pixel has about the same say, and a
    share of Γ is the same in every direction, since the roughness tells only of the strongest.
    """
    bends = np.diff(polarization, 2, axis=0)
    size = polarization.shape[1]
    power = np.vecdot(bends, bends)
    moments = bends.T / (power + np.median(power) + EXACT) @ bends + EXACT * np.eye(size)
    even = max(ISOTROPIC, LEAST_GROUP / len(polarization))  # a few pixels tell little of it
    gamma = (1 - even) * size * moments / np.trace(moments) + even * np.eye(size)
    return np.insert(np.linalg.cholesky(gamma).T, 0, 0, axis=1)


def covariance(root: Floats, transfer: Transfer, along: Floats) -> Floats:
    """B (value, value), from the `root` (pixel, frame, mode) of K̂ and a root of Γ."""
    pixels, frames, _ = root.shape
    patterns = np.dstack([*np.tensordot(along, transfer.wiener, 1)[:, None] @ root])
    patterns = patterns.reshape(pixels * frames, -1)
    unresolved = np.tensordot(along.T @ along, transfer.unresolved)
    return patterns @ patterns.T + np.kron(transfer.strength(root), unresolved)


def widened(
    weigh: Callable[[Floats], Posterior], found: Posterior, doubts: Iterable[Floats]
) -> Posterior:
    """Mix each of the `doubts` into B, for as long as the residuals ask for more of it.

    They are the covariances of what the half-sums could have missed, each of mean variance 1.
    """
    for doubt in doubts:
        before = found.crosstalk
        strength = np.quantile(found.probability @ STRENGTHS, 0.75)
        for share in SHARES:
            if share * strength < 0.3:  # it would be lost in the noise
                continue
            if not _excess(found, doubt) > EXCESS:
                break
            other = weigh((1 - share) * before + share * doubt)
            if other.evidence < found.evidence:
                break
            found = other
    return found


def _excess(found: Posterior, doubt: Floats) -> float:
    """The residuals' mean power in the patterns of `doubt`, over what the fit expects."""
    some = slice(None, None, len(found.residual) // SAMPLED_WINDOWS + 1)
    weights = found.probability[some] @ found.precision
    pull = (weights * found.residual[some]) @ found.basis.T
    expected = weights @ np.sum(found.basis * (doubt @ found.basis), axis=0)
    return np.mean(np.vecdot(pull @ doubt, pull) / (expected + 1e-300))
