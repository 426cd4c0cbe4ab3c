"""The wandering model again, with steps that may favour some directions of (Q, U, V).

A second axis of motion moves the polarization along one line. A model that knows this sees a jump
across that line at the level of the noise. The steps' covariance Γ now differs from pixel to pixel,
so no rotation serves them all, and a Kalman filter takes its place.
"""

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Batch
from subnyquist.screening.steady import fluctuation, slope
from subnyquist.screening.wander import (
    RIDGE,
    WANDER,
    WANDER_COST,
    Fit,
    Wander,
    stated_variance,
)

SHAPES = np.array(
    [
        (strength, strength * second, strength * third)
        for strength in (0.6, 3, 15)
        for second, third in ((0, 0), (0.003, 0), (0.03, 0.003), (0.2, 0.02), (1, 0.3))
    ]
)
"""The eigenvalues of Γ that are tried, in units of the τ that was fitted to all directions."""

ALONG_A_LINE = SHAPES[:, 1] < 0.01 * SHAPES[:, 0]

LIKELY_SHAPE = 7
"""The one to use while something else is sought."""


def step_covariances(model: Wander, fit: Fit) -> Floats:
    """(pixel, shape, k, l): each Γ of `SHAPES`, along the axes of the path that `fit` found."""
    path = np.cumsum(from_here_on(fit.pull[..., None] * model.design, axis=1), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(np.swapaxes(path, 1, 2) @ path)[1][..., ::-1]
    tau = WANDER[np.maximum(fit.wander, 1)] / np.mean(model.design**2)
    return np.einsum("p,pkm,sm,plm->pskl", tau, axes, SHAPES[:, : axes.shape[1]], axes)


def by_shape(model: Wander, batch: Batch, exposure: np.ndarray, gammas: Floats) -> Floats:
    """(pixel, shape): the deviance, if the frames are the exposures (pixel, frame) named."""
    cost = WANDER_COST * np.count_nonzero(SHAPES, axis=1)
    return deviance(model, batch, exposure[:, None], gammas) + cost


def deviance(model: Wander, batch: Batch, exposure: np.ndarray, gamma: Floats) -> Floats:
    """(pixel, account), for `exposure` (pixel, account, frame) and `gamma` (pixel, account, k, l).

    Either may have one account only, which then serves for all.
    """
    pixels, frames = batch.valid.shape
    accounts, size = max(exposure.shape[1], gamma.shape[1]), gamma.shape[-1]
    u = fluctuation(batch)
    # Frames come first and pixels last, so that each step of the filter is contiguous.
    design, moment = (
        np.take(own, exposure, axis=0, mode="wrap").T.swapaxes(0, 1)
        for own in (model.design, model.moment)
    )
    u, rise, total, data = (
        values.T[:, None, None]
        for values in (u, slope(u, batch.valid), batch.total, batch.difference)
    )
    columns = np.empty((frames, 2 * size + 2, accounts, pixels))
    columns[:, :size], columns[:, size:-2] = design, design * u + moment * rise
    columns[:, -2:-1], columns[:, -1:] = total, data
    volume = _whiten(columns, design, gamma.T, batch.valid.T)

    columns = np.ascontiguousarray(columns.transpose(3, 2, 1, 0))
    gram = columns @ np.swapaxes(columns, -1, -2)
    diagonal = np.einsum("pakk->pak", gram)
    diagonal += RIDGE + 1e-12 * diagonal
    pivots = np.einsum("pakk->pak", np.linalg.cholesky(gram)) ** 2
    freedom = np.maximum(batch.valid.sum(axis=1, keepdims=True) - (2 * size + 1), 1)
    variance = np.maximum(pivots[..., -1] / freedom, stated_variance(batch)[:, None])
    # The column of g is left out of the volume: under some accounts the others span it.
    volume = volume.T + np.log(pivots[..., :-2]).sum(axis=-1)
    return freedom * np.log(variance) + pivots[..., -1] / variance + volume


def _whiten(columns: Floats, design: Floats, gamma: Floats, valid: np.ndarray) -> Floats:
    """Replace `columns` (frame, column, ...) by their innovations. Returns log det covariance."""
    size = design.shape[1]
    state = np.zeros((size, *columns.shape[1:]))
    doubt = np.zeros((size, size, *columns.shape[2:]))
    volume = np.zeros(columns.shape[2:])
    for values, row, seen in zip(columns, design, valid, strict=True):
        link = np.sum(doubt * row, axis=1)
        variance = 1 + seen * np.sum(link * row, axis=0)
        values -= np.sum(state * row[:, None], axis=0)
        gain = link * (seen / variance)
        state += gain[:, None] * values
        doubt += gamma - gain[:, None] * link
        values *= seen / np.sqrt(variance)
        volume += np.log(variance)
    return volume


def from_here_on(values: Floats, axis: int) -> Floats:
    """The sum of each element along `axis` and all that follow it."""
    return np.flip(np.cumsum(np.flip(values, axis), axis), axis)
