"""The steps of the sparse method that are compiled. They work in place, on arrays in lanes."""

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.sparse_hartley import transform
from subnyquist.demodulators.sparse_lanes import WIDTH, compiled, load, store


@compiled
def descend(
    seeing: Floats, previous: Floats, momentum: float, weights: Floats, target: Floats, step: Floats
) -> None:
    """Extrapolate N to y, and overwrite it with y − Wᵀ(W y − target)/L; `previous` becomes N.

    The rows of `weights`, W, and of `target` are the half-sum's and then the half-difference's.
    `step` is 1/L in each exposure, or 0 if it is left out.
    """
    steps, exposures = seeing.shape[1], step.shape[1]
    each = steps // exposures
    for group in range(len(seeing)):
        y, before, w = seeing[group], previous[group], weights[group]
        aim, size = target[group], step[group]
        for j in range(exposures):
            first, second = load(aim, j), load(aim, exposures + j)
            for t in range(j * each, (j + 1) * each):
                now = load(y, t)
                ahead = now + momentum * (now - load(before, t))
                store(before, t, now)
                store(y, t, ahead)
                first, second = first - load(w, t) * ahead, second - load(w, steps + t) * ahead
            first, second = first * load(size, j), second * load(size, j)
            for t in range(j * each, (j + 1) * each):
                store(y, t, load(y, t) + load(w, t) * first + load(w, steps + t) * second)


def soft_threshold(seeing: Floats, threshold: float) -> None:
    """Overwrite N with F⁻¹ soft(F N, `threshold`)."""
    transform(seeing)
    _shrink(seeing, threshold)
    transform(seeing)


@compiled
def _shrink(hartley: Floats, threshold: float) -> None:
    """Shrink each |α_k| = √((H_k² + H_−k²)/2n) by `threshold`, and set the mean to zero.

    The result is divided by n, for the transform back.
    """
    n = hartley.shape[1]
    least, factor = threshold * np.sqrt(2 * n) / n, np.zeros((n // 2 + 1, WIDTH))
    flat = factor.reshape(-1)
    for group in range(len(hartley)):
        terms = hartley[group]
        store(terms, 0, load(factor, 0))
        for k in range(1, len(factor)):
            a, b = load(terms, k), load(terms, n - k)
            store(factor, k, a * a + b * b)
        for i in range(len(flat)):
            flat[i] = max(1 / n - least / np.sqrt(flat[i] + 1e-300), 0)
        for k in range(1, len(factor)):
            a, b = load(terms, k), load(terms, n - k)
            store(terms, k, load(factor, k) * a)
            store(terms, n - k, load(factor, k) * b)


@compiled
def fill_columns(columns: Floats, seeing: Floats, rows: Floats, used: Floats) -> None:
    """Set the columns of c: the exposure means of modulation × seeing, in both channels."""
    pixels, size, each = len(columns), rows.shape[1], len(rows) // used.shape[1]
    means = np.empty((used.shape[1], WIDTH))
    for group in range(len(seeing)):
        series = seeing[group]
        for k in range(size):
            for j in range(len(means)):
                row, t = rows[j * each :, k], j * each % len(series)
                mean = row[0] * load(series, t)
                for m in range(1, each):
                    mean = mean + row[np.uint64(m)] * load(series, t + m)
                store(means, j, mean)
            for p in range(group * WIDTH, min((group + 1) * WIDTH, pixels)):
                for j in range(len(means)):
                    columns[p, size + k, j] = means[j, p % WIDTH] * used[p, j]
