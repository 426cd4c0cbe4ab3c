"""Least squares under the covariance C = 1 + τ B, whose strength τ is unknown.

Data are in units of their noise, and B is the shape that the seeing gives their covariance. One
eigendecomposition of B makes C diagonal for every τ, so a whole grid of τ costs little more than
one value. With the design A and the data d, each τ has the restricted likelihood

    −2 ln L = ln|C| + ln|Aᵀ C⁻¹ A| + χ²,

and a fit θ ± V.
"""

import numpy as np

from subnyquist.core.arrays import Floats


class Covariances:
    """C for any τ, in the eigenbasis of B. Leading axes, if there are any, hold several B.

    Attributes:
        power: (..., mode), the eigenvalues of B, the largest last.
        basis: (..., frame, mode). Data and columns are rotated by `@ basis`.
    """

    def __init__(self, seeing: Floats) -> None:
        power, self.basis = np.linalg.eigh(seeing)
        self.power = np.maximum(power, 0)

    def weights(self, tau: Floats) -> Floats:
        """(..., τ, mode): the diagonal of C⁻¹, for `tau` (..., τ)."""
        return 1 / (1 + tau[..., None] * self.power[..., None, :])

    def grams(self, rotated: Floats, tau: Floats) -> tuple[Floats, Floats]:
        """Xᵀ C⁻¹ X (..., τ, column, column) and ln|C|, for columns X (..., column, mode)."""
        weights = self.weights(tau)
        (*leading, size, modes) = rotated.shape
        products = rotated[..., :, None, :] * rotated[..., None, :, :]
        gram = weights @ np.swapaxes(products.reshape(*leading, size**2, modes), -1, -2)
        return gram.reshape(*gram.shape[:-1], size, size), -np.log(weights).sum(axis=-1)
