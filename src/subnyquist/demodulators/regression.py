"""Many small least-squares problems at once, solved from their Gram matrices."""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats, outer


class Regression(NamedTuple):
    """Any leading axes run over the problems."""

    coefficients: Floats
    """(..., column); 0 for a column that was dropped."""
    covariance: Floats
    """(..., column, column)"""
    chi2: Floats
    pivots: Floats
    """(..., column): each one's sum of squares, once those before it are fitted; 1 if dropped."""

    @property
    def kept(self) -> Bools:
        return np.linalg.diagonal(self.covariance) > 0


def gram_of(columns: Floats, weights: np.ndarray) -> Floats:
    """Cᵀ diag(w) C for `columns` (..., column, row) and `weights` (..., row)."""
    return columns * weights[..., None, :] @ columns.mT


def gram_for(design: Floats, weights: np.ndarray) -> Floats:
    """The same for one `design` (row, column) that all the problems share."""
    return np.tensordot(weights, outer(design), 1)


def regress(gram: Floats, only_chi2: bool = False) -> Regression:
    """Fit the last column of `gram` (..., column, column) with those before it, by sweeps.

    A column is dropped where the earlier columns already span it. LAPACK has no batched solver
    that drops columns in a given order, and the order is the point: the Stokes parameters come
    first, so a nuisance that mimics them is the one to go.

    With `only_chi2`, the work is a third, and only `chi2` and `pivots` of the result are right.
    """
    work = gram.T.copy()  # the problems last, so that each operation is contiguous
    pivots = np.empty_like(work[0, 1:])
    for k in range(len(pivots)):
        kept = work[k, k] > 1e-10 * gram.T[k, k]
        pivots[k] = np.where(kept, work[k, k], 1)
        inverse = kept / pivots[k]
        column = work[k] * inverse
        start = k + 1 if only_chi2 else 0
        work[start:, start:] -= column[start:, None] * work[k, start:]
        work[k] = work[:, k] = column
        work[k, k] = -inverse
    return Regression(work[-1, :-1].T, -work[:-1, :-1].T, np.maximum(work[-1, -1].T, 0), pivots.T)


def shrink(
    coefficients: Floats, covariance: Floats, column: int, variances: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give coefficient k the prior N(0, v), where v is any of the `variances` (..., v).

        θ ← θ − C_k θ_k / V,    C ← C − C_k C_kᵀ / V,    V = C_kk + v

    That is averaged over v by its likelihood. Returns θ and C, and what the prior adds to
    −2 log-likelihood.
    """
    value = coefficients[..., column, None]
    with_column = covariance[..., column]
    error = with_column[..., column, None]
    precision = 1 / np.where(error > 0, error + variances, 1)
    log_likelihood = (np.log(precision) - value**2 * precision) / 2
    evidence = np.logaddexp.reduce(log_likelihood, axis=-1, keepdims=True)
    posterior = np.exp(log_likelihood - evidence)
    mean = np.vecdot(posterior, precision)[..., None]
    scatter = value**2 * np.vecdot(posterior, (precision - mean) ** 2)[..., None]
    return (
        coefficients - with_column * value * mean,
        covariance + outer(with_column) * (scatter - mean)[..., None],
        -2 * evidence[..., 0],
    )
