"""The one test for outliers: a frame that a method's fit of the other frames cannot predict.

A frame's *fall* Δ is the amount by which χ² falls if it is left out. Its *deviation* is

    t² = Δ / ((χ² − Δ) / (freedom − 1))

which is Δ over the variance that the other frames show. Under Gaussian noise t follows Student's
distribution, whatever the noise's scale.
"""

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.faults import FALSE_ALARM

GUSTS = 14
"""The test takes at most this many degrees of freedom, however long the series.

Real seeing has gusts, which give its residuals tails as heavy as Student's with this freedom.
"""


def falls(pull: Floats, precision: Floats, weighted: Floats, covariance: Floats) -> Floats:
    """Δ (pixel, frame) for a least-squares fit of the columns X under the covariance Σ.

        Δ_j = (Σ⁻¹ residual)_j² / (Σ⁻¹ − Σ⁻¹ X V Xᵀ Σ⁻¹)_jj

    `pull` is Σ⁻¹ residual, `precision` the diagonal of Σ⁻¹, `weighted` Σ⁻¹ X (pixel, column,
    frame), and `covariance` V, that of the coefficients. A frame that the fit cannot spare gets 0.
    """
    left = precision - np.einsum("pcj,pcj->pj", covariance @ weighted, weighted)
    return pull**2 / np.where(left > 1e-6 * precision, left, np.inf)


def deviation(fall: Floats, chi2: Floats, freedom: Floats) -> Floats:
    """t² (pixel, frame), from each frame's `fall` Δ and each pixel's χ² and freedom."""
    rest = np.maximum(chi2[:, None] - fall, 1e-9 * fall + 1e-300)
    return fall * np.maximum(freedom - 1, 0)[:, None] / rest


def chance(deviation: Floats, freedom: Floats) -> Floats:
    """(pixel,): at most how often noise gives any of the frames so high a t² as the worst has.

    It is the chance for one frame, with this `freedom`, times the number of frames.
    """
    return special.fdtrc(1, np.maximum(freedom, 1), deviation.max(axis=1)) * deviation.shape[1]


def highest(deviation: Floats) -> Bools:
    """(pixel, frame): each pixel's worst frame."""
    return np.arange(deviation.shape[1]) == deviation.argmax(axis=1)[:, None]


def is_outlier(deviation: Floats, freedom: Floats) -> Bools:
    """(pixel,): whether its worst frame is an outlier, at the rate `FALSE_ALARM`."""
    return chance(deviation, np.minimum(freedom, GUSTS)) < FALSE_ALARM


def worst(deviation: Floats, freedom: Floats) -> Bools:
    """The `highest` frame, in the pixels where it is an outlier."""
    return highest(deviation) & is_outlier(deviation, freedom)[:, None]
