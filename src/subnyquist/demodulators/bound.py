"""The least covariance that an unbiased demodulator can reach: (Aᵀ Σ⁻¹ A)⁻¹ at the true c.

A is the modulation averaged over each exposure. Σ is the covariance of the counts, from the noise
and from the seeing, and c is the change of I, Q, U and V per unit of seeing.

This is a yardstick, not a demodulator: it is given the truth. It is exact for an observation of one
segment, and otherwise that of a seeing which is independent between segments.
"""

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
    light = c.mT @ c  # the covariance that unit seeing gives I, Q, U and V, summed over the axes
    variance = np.broadcast_to(error**2, (trials, timing.exposures, 2))
    blocks = rows.reshape(timing.exposures, timing.per_exposure, -1)  # beam × component is last
    information = np.zeros_like(light)

    for where in plan.slices:
        means = blocks[where].mean(axis=1)
        size = len(means)
        # This is W_k K W_lᵀ for the seeing about its mean in the segment, and for that mean.
        between = plan.between(blocks[where]) + plan.mean_variance(size) * np.einsum(
            "ik,jl->klij", means, means
        )
        # (k, l, value, value), where the values run over the exposures and within each the beams.
        basis = np.einsum(
            "akblij->kliajb", between.reshape(2, components, 2, components, size, size)
        )
        basis = basis.reshape(components, components, 2 * size, -1)
        design = means.reshape(-1, components)
        for trial in range(trials):
            covariance = np.tensordot(light[trial], basis) + np.diag(variance[trial, where].ravel())
            try:
                factor = linalg.cho_factor(covariance, check_finite=False)
            except np.linalg.LinAlgError:
                raise InputError(
                    "snr: the noise is lost in the rounding of the seeing's covariance, so the "
                    "bound cannot be computed; choose a lower S/N"
                ) from None
            information[trial] += design.T @ linalg.cho_solve(factor, design)
    # The target is the mean over the observation, and so its own share of the seeing is no error.
    return np.linalg.inv(information) - plan.drift * light
