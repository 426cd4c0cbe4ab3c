"""Many small least-squares problems at once, solved from their Gram matrices."""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats


class Regression(NamedTuple):
    coefficients: Floats
    """(pixel, column); 0 for a column that was dropped."""
    covariance: Floats
    """(pixel, column, column)"""
    chi2: Floats
    kept: Bools
    """(pixel, column)"""

    @property
    def log_volume(self) -> Floats:
        """log |covariance| of the columns that were kept."""
        dropped = np.where(self.kept[:, None], 0, np.eye(self.kept.shape[1]))
        return np.linalg.slogdet(self.covariance + dropped)[1]


def gram_of(columns: Floats, weights: Floats) -> Floats:
    """Cᵀ diag(w) C for `columns` (pixel, column, row) and `weights` (pixel, row)."""
    return (columns * weights[:, None]) @ np.swapaxes(columns, 1, 2)


def regress(gram: Floats) -> Regression:
    """Fit the last column of `gram` with those before it, by Gauss–Jordan sweeps.

    A column is dropped where the earlier columns already span it. LAPACK has no batched solver
    that drops columns in a given order, and the order is the point: the Stokes parameters come
    first, so a nuisance that mimics them is the one to go.
    """
    size = gram.shape[-1] - 1
    work = np.moveaxis(gram, 0, -1).copy()  # pixels last, so that each operation is contiguous
    kept = np.zeros((size, len(gram)), bool)
    for k in range(size):
        kept[k] = work[k, k] > 1e-10 * gram[:, k, k]
        inverse = np.divide(1, work[k, k], out=np.zeros(len(gram)), where=kept[k])
        column = work[k] * inverse
        work -= column[:, None] * work[k]
        work[k] = work[:, k] = column
        work[k, k] = -inverse
    work = np.moveaxis(work, -1, 0)
    chi2 = np.maximum(work[:, size, size], 0)
    return Regression(work[:, :size, size], -work[:, :size, :size], chi2, kept.T)


def shrink(fit: Regression, column: int, variance: Floats) -> tuple[Regression, Floats]:
    """Give coefficient k the prior N(0, `variance`): 0 pins it, and infinity leaves it free.

        θ ← θ − C_k θ_k / V,    C ← C − C_k C_kᵀ / V,    V = C_kk + variance

    Returns the fit, and θ_k² / V + log V, which the prior adds to −2 log-likelihood.
    """
    value, with_column = fit.coefficients[:, column], fit.covariance[:, column]
    acts = fit.kept[:, column] & np.isfinite(variance)
    total = np.where(acts, with_column[:, column] + variance, 1)
    precision = np.where(acts, 1 / total, 0)
    lever = with_column * precision[:, None]
    coefficients = fit.coefficients - lever * value[:, None]
    kept = fit.kept.copy()
    coefficients[variance == 0, column], kept[variance == 0, column] = 0, False
    covariance = fit.covariance - lever[:, :, None] * with_column[:, None]
    misfit = value**2 * precision
    return Regression(coefficients, covariance, fit.chi2 + misfit, kept), misfit + np.log(total)
