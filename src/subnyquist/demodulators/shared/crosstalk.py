"""Step 2: B, the covariance that the measured seeing gives the half-differences.

    B = Σ_kl Γ_kl (T_k K̂ T_lᵀ + s R_kl)

Γ says which Stokes parameters fluctuate in this patch, and s scales the unresolved seeing R.
For held states and Γ = 1 this is K̂ ∘ (A Aᵀ). Γ's entry for I is zero unless the beams are
misaligned or unequal. Where the residuals show motion that no half-sum did, a fitted share of the
assumed seeing is mixed in.
"""

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.shared import differences
from subnyquist.demodulators.shared.differences import Differences, Fit
from subnyquist.demodulators.shared.sums import Seeing
from subnyquist.demodulators.shared.transfer import Transfer

ISOTROPIC_SHARE = 0.3
"""Of Γ. The rest follows the patch's strongest modes, which the weaker ones need not."""
LEAST_INTENSITY_SHARE = 0.1
HIDDEN_EXCESS = 1.3
"""Residuals this much smoother than expected start the search for hidden motion."""
SETTLED_EXCESS = 1.1
HIDDEN_SHARES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.999)


def fit_crosstalk(
    data: Differences, seeing: Seeing, transfer: Transfer, scale: Floats
) -> tuple[Fit, float]:
    """The fit, and the share of the assumed seeing in B. Each frame was divided by its `scale`."""
    modes = seeing.modes.reshape(seeing.members, len(scale), len(seeing.power))
    patterns = transfer.wiener[:, None] @ modes / scale[:, None]
    patterns = patterns.reshape(len(patterns), *seeing.shapes.shape)
    gamma, scales = _gamma(data, patterns), np.outer(scale, scale)
    assumed = _unit(np.tensordot(gamma, transfer.assumed, 2) / scales)
    assumed = np.kron(np.eye(seeing.members), assumed)
    if not len(seeing.power):
        return differences.fit(data, assumed), 1.0
    mixed = np.tensordot(gamma, patterns, 1)
    measured = np.concatenate(patterns, axis=1) @ np.concatenate(mixed, axis=1).T
    unresolved = np.tensordot(gamma, transfer.unresolved, 2) / scales
    measured = _unit(measured + np.kron(transfer.strength(modes), unresolved))

    found = differences.fit(data, measured)
    if differences.excess_along(found, assumed) < HIDDEN_EXCESS:
        return found, 0.0
    return _add_hidden_motion(data, measured, assumed, found)


def _gamma(data: Differences, patterns: Floats) -> Floats:
    """Γ, from a regression on the strongest of the `patterns` (component, frame, mode)."""
    components, frames, modes = patterns.shape
    isotropic = np.diag([0.0] + [1 / (components - 1)] * (components - 1))
    modes = min(modes, 3, frames // (6 * components))
    if modes == 0:
        return isotropic
    leading = patterns[..., :modes] / np.linalg.norm(patterns[0, :, :modes], axis=0)
    columns = np.concatenate([*leading, data.design], axis=1)
    solver = np.linalg.pinv(columns, 1e-6)
    fitted = data.residual @ solver.T
    left = data.residual - fitted @ columns.T
    scatter = np.einsum("pj,pj->p", left, left) / (frames - len(solver))

    amplitudes = fitted[:, : components * modes].reshape(-1, components, modes)
    solver = solver[: components * modes].reshape(components, -1)
    power = np.sum(amplitudes**2, axis=(1, 2))
    weight = 1 / (power + np.median(power) + 1e-300)
    moments = np.tensordot(amplitudes * weight[:, None, None], amplitudes, ((0, 2), (0, 2)))
    values, axes = np.linalg.eigh(moments - weight @ scatter * solver @ solver.T)
    signal = axes * np.maximum(values, 0) @ axes.T
    if signal[0, 0] < LEAST_INTENSITY_SHARE * np.trace(moments):
        signal[0] = signal[:, 0] = 0
    if np.trace(moments) == 0:
        return isotropic
    return (1 - ISOTROPIC_SHARE) * signal / np.trace(moments) + ISOTROPIC_SHARE * isotropic


def _add_hidden_motion(
    data: Differences, measured: Floats, assumed: Floats, found: Fit
) -> tuple[Fit, float]:
    """Raise the assumed seeing's share of B while the likelihood rises and an excess remains."""
    strength, share = np.quantile(found.grid.tau[found.best], 0.75), 0.0
    for trial in HIDDEN_SHARES:
        if trial * strength < 0.3:  # it would be lost in the noise
            continue
        other = differences.fit(data, (1 - trial) * measured + trial * assumed)
        if other.evidence.sum() < found.evidence.sum():
            break
        found, share = other, trial
        if differences.excess_along(found, assumed) < SETTLED_EXCESS:
            break
    return found, share


def _unit(covariance: Floats) -> Floats:
    return covariance * (len(covariance) / np.trace(covariance))
