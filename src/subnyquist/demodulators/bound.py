"""The least covariance that an unbiased demodulator can reach: (Aᵀ Σ⁻¹ A)⁻¹ at the true c.

This is a yardstick, not a demodulator: it is given the truth. It is exact for an observation of
one segment, and otherwise that of a seeing which is independent between segments.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.physics.covariance import Segmentation
from subnyquist.physics.spectrum import Spectrum
from subnyquist.physics.timing import Timing


def bound(rows: Floats, timing: Timing, spectrum: Spectrum, c: Floats, error: Floats) -> Floats:
    """The covariance (trial, component, component).

    `rows` is (step, beam, component), `c` (trial, axis, component), and the noise `error`
    broadcasts to (trial, exposure, beam).
    """
    plan = Segmentation.of(spectrum, timing)
    trials, _, components = c.shape
    light = np.swapaxes(c, 1, 2) @ c
    variance = np.broadcast_to(error**2, (trials, timing.exposures, 2))
    blocks = rows.reshape(timing.exposures, timing.per_exposure, -1)
    information = np.zeros((trials, components, components))
    for where in plan.slices:
        size = where.stop - where.start
        design = np.swapaxes(blocks[where].mean(axis=1).reshape(size, 2, -1), 0, 1)
        design = design.reshape(2 * size, -1)
        between = plan.between(blocks[where]).reshape(2, components, 2, components, size, size)
        basis = between.transpose(1, 3, 0, 4, 2, 5).reshape(components, components, 2 * size, -1)
        basis = basis + plan.mean_variance(size) * np.einsum("ik,jl->klij", design, design)
        for trial, covariance in enumerate(_combine(light, basis)):
            covariance[np.diag_indices(2 * size)] += variance[trial, where].T.ravel()
            try:
                factor = linalg.cho_factor(
                    covariance.T, lower=True, overwrite_a=True, check_finite=False
                )
            except np.linalg.LinAlgError:
                raise InputError(
                    "snr: the noise is lost in the rounding of the seeing's covariance, so the "
                    "bound cannot be computed; choose a lower S/N"
                ) from None
            information[trial] += design.T @ linalg.cho_solve(factor, design, check_finite=False)
    return np.linalg.inv(information) - plan.drift * light


def _combine(light: Floats, basis: Floats) -> Iterator[Floats]:
    """Σ_kl light_kl basis_kl for each trial, in groups, since reading the basis is the cost."""
    for start in range(0, len(light), 20):
        yield from np.tensordot(light[start : start + 20], basis, 2)
