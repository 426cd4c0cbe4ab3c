"""Many small least-squares problems at once, solved from their Gram matrices.

To fit data y with the columns X, y is appended to them as a last column. The *Gram matrix* holds
the weighted products of every pair of these columns, and is all that the fit needs.
"""

from typing import NamedTuple

import numpy as np

from subnyquist.core.arrays import Bools, Floats, outer


class Regression(NamedTuple):
    """The solutions of least-squares problems. Any leading axes run over the problems.

    Attributes:
        coefficients: θ (..., column); 0 for a column that was dropped.
        covariance: (Xᵀ W X)⁻¹ (..., column, column), with the weights W taken as inverse variances.
        chi2: the weighted sum of the squared residuals.
        pivots: (..., column), each column's sum of squares once those before it are fitted; 1 if it
            was dropped. Their product is the determinant of Xᵀ W X.
    """

    coefficients: Floats
    covariance: Floats
    chi2: Floats
    pivots: Floats

    @property
    def kept(self) -> Bools:
        return np.linalg.diagonal(self.covariance) > 0


class Misfit(NamedTuple):
    """The last two fields of a `Regression`, which cost a third as much as the whole."""

    chi2: Floats
    pivots: Floats


def gram_of(columns: Floats, weights: np.ndarray) -> Floats:
    """Cᵀ diag(w) C for `columns` (..., column, row) and `weights` (..., row)."""
    return columns * weights[..., None, :] @ columns.mT


def gram_for(design: Floats, weights: np.ndarray) -> Floats:
    """The Gram matrices Aᵀ diag(w) A of one `design` A (row, column), for `weights` (..., row)."""
    return np.tensordot(weights, outer(design), 1)


def regress(gram: Floats) -> Regression:
    """Fit the last column of `gram` (..., column, column) with those before it, by sweeps.

    A column is dropped where the earlier columns already span it. LAPACK has no batched solver
    that drops columns in a given order, and the order is the point: the Stokes parameters come
    first, so a nuisance that mimics them is the one to go.
    """
    swept, left = _sweep(gram, back_substitute=True)
    return Regression(swept[-1, :-1].T, -swept[:-1, :-1].T, *left)


def misfit(gram: Floats) -> Misfit:
    """The χ² and the pivots that `regress` would give, for callers that need no coefficients."""
    return _sweep(gram, back_substitute=False)[1]


def _sweep(gram: Floats, back_substitute: bool) -> tuple[Floats, Misfit]:
    """Gauss–Jordan elimination of one column after another, in all the problems at once.

    It turns [[XᵀX, Xᵀy], [yᵀX, yᵀy]] into [[−(XᵀX)⁻¹, θ], [θᵀ, χ²]], which is returned with the
    problems as its last axes. Without `back_substitute`, the rows above each pivot are not brought
    up to date, so that only χ² and the pivots come out.
    """
    work = gram.T.copy()  # the problems last, so that each operation is contiguous
    pivots = np.empty_like(work[0, 1:])
    for k in range(len(pivots)):
        kept = work[k, k] > 1e-10 * gram.T[k, k]
        pivots[k] = np.where(kept, work[k, k], 1)
        inverse = kept / pivots[k]
        column = work[k] * inverse
        start = 0 if back_substitute else k + 1
        work[start:, start:] -= column[start:, None] * work[k, start:]
        work[k] = work[:, k] = column
        work[k, k] = -inverse
    return work, Misfit(np.maximum(work[-1, -1].T, 0), pivots.T)


def modes_within(space: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The independent patterns that a `covariance` has within an orthonormal `space` (value, mode).

    Returns their variances (mode,), in rising order, and their shapes (value, mode).
    """
    variances, rotation = np.linalg.eigh(space.T @ covariance @ space)
    return variances, space @ rotation


def shrink(
    coefficients: Floats, covariance: Floats, column: int, variances: Floats
) -> tuple[Floats, Floats, Floats]:
    """Draw one `column` k of a fit towards 0, as if its coefficient had the prior N(0, v).

    With θ the `coefficients` (..., column), C their `covariance` and C_k its column k,

        θ ← θ − C_k θ_k / V,    C ← C − C_k C_kᵀ / V,    V = C_kk + v

    That is averaged over all the `variances` v (..., v), each by its likelihood, and C also gets
    the scatter of θ between them. Returns θ and C, and what the prior adds to −2 log-likelihood.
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
