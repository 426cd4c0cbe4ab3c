"""Step 2: what the measured seeing does to the half-differences.

Seeing acts alike on I, Q, U and V. So with a_j the Q, U, V part of frame j's modulation, the
half-differences of a window have the mean

    Σ_k (a_jk + Σ_j′ H_k[j, j′] κ_j′) S_k + offset,

where S_k holds Q, U or V of all its pixels. The *offset* is a free constant for each pixel: it is
g × I, which unequal gains add. What κ does not explain gives them the covariance τ B, with

    B = Σ_kl Γ_kl (H_k K̂ H_lᵀ + s ⊗ R_kl)

where k and l run over Q, U and V.

- H_k turns the seeing in the half-sum into what it does to component k in the half-difference.
- R_kl is the covariance of the seeing that is too fast for any frame to show, and the matrix s
  (pixel, pixel) is its scale. `transfer.py` has H, R and s.
- Γ (k, l) says which of Q, U and V have fine structure in this patch, and so suffer most.

If each state is held for a whole frame, all this is simpler. The mean is a_j (1 + κ_j) S + offset,
R is 0, and the entry of B for frames j and j′ is that of K̂ times a_j Γ a_j′.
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
"""B is widened only if the residuals' power in further patterns is this many times too high."""
SHARES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.999)
"""Those patterns are then given these shares of B in turn, for as long as the fit improves."""
SAMPLED_WINDOWS = 200
"""The residuals' power is measured on about this many of the patch's windows."""


def blurred_design(steady: Floats, transfer: Transfer, kappa: Floats) -> Floats:
    """The design A (pixel, frame, pixel, column) of a window, for the mean in the equation above.

    `steady` (frame, column) is one pixel's design with no seeing. `kappa` is (frame, pixel, pixel).
    """
    design = np.einsum("ts,jk->tjsk", np.eye(kappa.shape[1]), steady)
    response = transfer.wiener[1:]
    design[..., : len(response)] += np.tensordot(response, kappa, 1).transpose(2, 1, 3, 0)
    return design


def directions(polarization: Floats) -> Floats:
    """(direction, component): a square root of Γ, from Q, U and V (pixel, component).

    Seeing changes them in proportion to their curvature, which we take as the second difference d
    from each pixel of the list to the next. Γ is the mean of d dᵀ / (|d|² + its median), so that no
    pixel has a large say, not even where the list jumps to the next row of the image. The curvature
    tells only of the strongest direction, so a share of Γ is made the same in all of them.
    """
    curvature = np.diff(polarization, 2, axis=0)
    size = polarization.shape[1]
    power = np.vecdot(curvature, curvature)
    moments = curvature.T / (power + np.median(power) + EXACT) @ curvature + EXACT * np.eye(size)
    even = max(ISOTROPIC, LEAST_GROUP / len(polarization))  # a few pixels tell little of it
    gamma = (1 - even) * size * moments / np.trace(moments) + even * np.eye(size)
    return np.insert(np.linalg.cholesky(gamma).T, 0, 0, axis=1)  # components start with I, at 0


def covariance(root: Floats, transfer: Transfer, gamma_root: Floats) -> Floats:
    """B (value, value), from square roots of K̂ and Γ.

    K̂ = root rootᵀ, with `root` (pixel, frame, mode). Γ = gamma_rootᵀ gamma_root, with `gamma_root`
    (direction, component). Its components start with I, which has no share in the usual Γ.
    """
    pixels, frames, _ = root.shape
    response = np.tensordot(gamma_root, transfer.wiener, 1)  # (direction, frame, frame)
    by_direction = response[:, None] @ root  # (direction, pixel, frame, mode)
    patterns = np.dstack([*by_direction]).reshape(pixels * frames, -1)
    unresolved = np.tensordot(gamma_root.T @ gamma_root, transfer.unresolved)
    return patterns @ patterns.T + np.kron(transfer.unresolved_scale(root), unresolved)


def widened(
    weigh: Callable[[Floats], Posterior], found: Posterior, further: Iterable[Floats]
) -> Posterior:
    """Mix each of the `further` covariances into B, while the residuals ask for more of it.

    They are those of cross-talk that the half-sums could have missed, each of mean variance 1.
    `weigh` gives the posterior under any B, and `found` is that under the measured one.
    """
    for extra in further:
        before = found.crosstalk
        # This is the τ of a window with fairly strong cross-talk, in units of the noise's variance.
        strength = np.quantile(found.probability @ STRENGTHS, 0.75)
        for share in SHARES:
            if share * strength < 0.3:  # it would be lost in the noise
                continue
            if not _excess(found, extra) > EXCESS:
                break
            other = weigh((1 - share) * before + share * extra)
            if other.evidence < found.evidence:
                break
            found = other
    return found


def _excess(found: Posterior, extra: Floats) -> float:
    """The residuals' mean power in the patterns of `extra`, over what the fit expects.

    With X for `extra`, W for the residuals' precision and u = E W r, that is uᵀ X u / tr(W Eᵀ X E).
    It is above 1 where more of X would raise the likelihood.
    """
    some = slice(None, None, len(found.residual) // SAMPLED_WINDOWS + 1)
    weights = found.probability[some] @ found.precision
    pull = (weights * found.residual[some]) @ found.basis.T
    expected = weights @ np.sum(found.basis * (extra @ found.basis), axis=0)
    return np.mean(np.vecdot(pull @ extra, pull) / (expected + 1e-300))
