"""The steady model, with polarization that also wanders without showing in the half-sum.

    difference_j = A_j (S + w_j) + (A_j u_j + G_j u′_j) b + g × half-sum_j + noise

w stands for a second axis, blur, and all else of a real scene. It is a random walk whose steps have
τ times the noise's variance. The covariance is therefore σ² (1 + τ min(i, j) A_i·A_j), which one
rotation makes diagonal for every τ and every pixel.
"""

from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np
from scipy import linalg

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.screening.steady import first_moment, fluctuation, slope

WANDER = np.array([0, 0.03, 0.3, 3, 30, 500])
"""The values of τ that are tried."""

WANDER_COST = 2.0
"""What a τ above zero must gain in deviance, as for any parameter."""

COLUMN_COST = 3.0
"""What each fitted column must gain, when models with unequal numbers of them are compared."""

SHORT = 32
"""With so few frames, τ is hardly known."""

RIDGE = 1e-10
"""Added to the normal equations. It also makes residuals below 1e-6 of I count as none."""


class Wander:
    """The model for one stretch of exposures.

    Attributes:
        design, moment: A and G, (exposure, component).
        contrasts: (exposure, mode), orthonormal, and orthogonal to A, which removes S.
        precision: (τ, mode), the inverse variance of each contrast.
        own_precision: (τ, exposure), the inverse variance of a frame, given the others.
        noise_share: (τ), roughly the part of that variance which is noise.
    """

    def __init__(self, design: Floats, moment: Floats) -> None:
        self.design, self.moment = design, moment
        time = np.arange(len(design))
        walk = np.minimum.outer(time, time) * (design @ design.T) / (np.mean(design**2) + RIDGE)
        free = linalg.null_space(design.T)
        power, rotation = np.linalg.eigh(free.T @ walk @ free)
        self.contrasts = free @ rotation
        self.precision = 1 / (1 + WANDER[:, None] * np.maximum(power, 0))
        self.log_determinant = -np.log(self.precision).sum(axis=1)
        self.own_precision = self.precision @ self.contrasts.T**2
        self.noise_share = self.precision.mean(axis=1)

    @staticmethod
    def of(rows: Floats) -> "Wander":
        """For the half-difference's polarized `rows` (exposure, step within it, component)."""
        return _wander(rows.mean(axis=1).tobytes(), first_moment(rows).tobytes(), len(rows))


@lru_cache(maxsize=128)
def _wander(design: bytes, moment: bytes, exposures: int) -> Wander:
    return Wander(*(np.frombuffer(array).reshape(exposures, -1) for array in (design, moment)))


@dataclass(frozen=True)
class Fit:
    """Arrays have pixels first."""

    wander: np.ndarray
    """The index of the best τ."""
    squares: Floats
    """(pixel, τ): the weighted sum of squared residuals."""
    freedom: np.ndarray
    variance: Floats
    """σ²: what the residuals show, or the stated noise if that is more."""
    deviance: Floats
    """−2 log of the marginal likelihood, comparable between models of the same frames."""
    surprise: Floats
    """(pixel, exposure): how far the sum of squares would fall if that frame were left out."""
    pull: Floats
    """(pixel, exposure): the residuals times their inverse covariance, P y."""

    def __getitem__(self, pixels: np.ndarray) -> "Fit":
        return Fit(*(getattr(self, field.name)[pixels] for field in fields(self)))

    def __setitem__(self, pixels: np.ndarray, other: "Fit") -> None:
        for field in fields(self):
            getattr(self, field.name)[pixels] = getattr(other, field.name)

    def squares_at(self, wander: np.ndarray) -> Floats:
        return self.squares[np.arange(len(wander)), wander]


def stretch(batch: Batch, where: slice) -> Batch:
    """Some of the exposures of every pixel."""
    arrays = ("total", "difference", "valid", "variance")
    return replace(batch, **{name: getattr(batch, name)[:, where] for name in arrays})


def stated_variance(batch: Batch) -> Floats:
    """Each pixel's mean stated variance; 0 if the noise is unknown."""
    return batch.mean(batch.variance) if batch.noise_known else np.zeros(len(batch))


def glance(model: Wander, residual: Floats) -> tuple[Bools, Floats]:
    """Whether a steady fit's `residual` wanders, and roughly each frame's squared deviation."""
    contrasts = residual @ model.contrasts
    modes = contrasts.shape[1]
    variance = (contrasts**2 @ model.precision.T + RIDGE) / modes
    deviance = modes * np.log(variance) + model.log_determinant + 2 * WANDER_COST * (WANDER > 0)
    best = deviance.argmin(axis=1)
    wanders = best > 0
    best, deviation = best[wanders], np.zeros_like(residual)
    pull = (contrasts[wanders] * model.precision[best]) @ model.contrasts.T
    deviation[wanders] = pull**2 / (
        model.own_precision[best] * variance[wanders, best, None] + 1e-99
    )
    return wanders, deviation


def fit_wander(model: Wander, batch: Batch) -> Fit:
    """Fit every pixel. Those that miss equally many frames are solved together."""
    missing = np.sum(~batch.valid, axis=1)
    kinds = np.unique(missing)
    if len(kinds) == 1:
        return _fit(model, batch)
    size, exposures = batch.valid.shape
    fit = Fit(
        wander=np.empty(size, int),
        squares=np.empty((size, len(WANDER))),
        freedom=np.empty(size, int),
        variance=np.empty(size),
        deviance=np.empty(size),
        surprise=np.empty((size, exposures)),
        pull=np.empty((size, exposures)),
    )
    for count in kinds:
        fit[missing == count] = _fit(model, batch[missing == count])
    return fit


def _fit(model: Wander, batch: Batch) -> Fit:
    columns = _columns(model, batch)
    pixels, size, modes = columns.shape
    frames, freedom = batch.valid[0].sum(), max(modes - (size - 1), 1)
    across = np.ascontiguousarray(np.swapaxes(columns, 1, 2))
    gram = np.stack([(columns * weights) @ across for weights in model.precision], axis=1)
    diagonal = np.einsum("ptkk->ptk", gram)
    diagonal += RIDGE + 1e-12 * diagonal
    factor = np.linalg.cholesky(gram)
    pivots = np.einsum("ptkk->ptk", factor) ** 2

    squares = pivots[..., -1]
    variance = np.maximum(squares / freedom, stated_variance(batch)[:, None])
    volume = np.log(pivots[..., :-1] / pivots[:, :1, :-1]).sum(axis=-1) + model.log_determinant
    deviance = freedom * np.log(variance) + squares / variance + volume + WANDER_COST * (WANDER > 0)
    best = deviance.argmin(axis=1)
    chosen = (np.arange(pixels), best)
    # Every coefficient has the same broad prior in any model: as wide as the difference itself.
    prior = (frames - freedom) * (np.log(batch.mean(batch.difference**2) + RIDGE) + COLUMN_COST)
    pull, own = _pull(model, columns, factor[chosen], best)
    return Fit(
        wander=best,
        squares=squares,
        freedom=np.full(pixels, freedom),
        variance=variance[chosen],
        deviance=deviance[chosen] + prior,
        surprise=np.divide(pull**2, own, out=np.zeros_like(own), where=batch.valid & (own > 1e-9)),
        pull=pull,
    )


def _columns(model: Wander, batch: Batch) -> Floats:
    """(pixel, column, mode): a free value for each missing frame, b, g, and last the data."""
    pixels, exposures = batch.valid.shape
    u = fluctuation(batch)
    columns = np.empty((pixels, model.design.shape[1] + 2, exposures))
    np.multiply(u[:, None], model.design.T, out=columns[:, :-2])
    if model.moment.any():
        columns[:, :-2] += slope(u, batch.valid)[:, None] * model.moment.T
    columns[:, -2], columns[:, -1] = batch.total * batch.valid, batch.difference * batch.valid
    rotated = (columns.reshape(-1, exposures) @ model.contrasts).reshape(*columns.shape[:2], -1)
    if batch.valid.all():
        return rotated
    missing = np.nonzero(~batch.valid)[1].reshape(pixels, -1)
    return np.concatenate([model.contrasts[missing], rotated], axis=1)


def _pull(
    model: Wander, columns: Floats, factor: Floats, wander: np.ndarray
) -> tuple[Floats, Floats]:
    """P y and the diagonal of P, where P is the precision left once the columns are fitted."""
    weighted = (np.linalg.inv(factor) @ columns) * model.precision[wander, None]
    back = weighted.reshape(-1, weighted.shape[-1]) @ model.contrasts.T
    back = back.reshape(*columns.shape[:2], -1)
    own = model.own_precision[wander] - np.einsum("pcj,pcj->pj", back[:, :-1], back[:, :-1])
    return back[:, -1] * factor[:, -1:, -1], own
