"""Counts that the detector has clipped."""

import numpy as np

from subnyquist.core.arrays import Bools, Floats

CHANCE_TIE = 1e-4
"""Equal values at the top are a ceiling if rounding gives as many less often than this."""

TAIL = 8
"""The distinct values below the top that show how closely the highest counts lie."""


def clipped_values(counts: Floats, valid: Bools, level: float | None) -> Bools:
    """Which `counts` (pixel, exposure, beam) of `valid` frames lie at a ceiling.

    The ceiling is `level`, or a highest value that recurs. A flat field gives each beam a
    ceiling of its own, so the beams are searched apart as well as together.
    """
    clipped = np.zeros(counts.shape, bool)
    if level is not None:
        clipped = (counts >= level) & valid[..., None]
    beams = [np.where(valid, counts[..., beam], -np.inf) for beam in range(2)]
    tops = [values.max(axis=1) for values in beams]
    repeats = sum(
        np.sum(values == top[:, None], axis=1) for values, top in zip(beams, tops, strict=True)
    )
    for pixel in np.flatnonzero(((repeats > 2) | (tops[0] == tops[1])) & valid.any(axis=1)):
        for which in (slice(0, 2), slice(0, 1), slice(1, 2)):
            values = counts[pixel, valid[pixel], which]
            if _has_ceiling(values):
                clipped[pixel, valid[pixel], which] |= values == values.max()
    return clipped


def _has_ceiling(values: Floats) -> bool:
    """Whether the highest of `values` recurs more often than their rounding explains.

    In a tail that falls as exp(−x/β), each further value ties with the highest with a chance of
    q/(q + β), where q is the step of the rounding.
    """
    levels, times = np.unique(values, return_counts=True)
    below, tail = levels[-TAIL - 1 : -1], times[-TAIL - 1 : -1]
    if len(below) < 2 or times[-1] < 2 * tail.max():
        return False
    if levels[-1] - below[-1] < 1e-12 * abs(levels[-1]):  # a steady signal with no noise
        return False
    step = _rounding_step(levels, tied=times[:-1].max() > 1)
    decay = np.average(below - below[0], weights=tail) / 2  # noise falls off faster at the very top
    return bool((step / (step + decay)) ** (times[-1] - 1) < CHANCE_TIE)


def _rounding_step(levels: Floats, tied: bool) -> float:
    """The step of these sorted `levels`: of whole counts times a gain, or of a decimal; else 0."""
    smallest = np.sort(np.diff(levels))[:TAIL]
    single = np.array_equal(levels, levels.clip(-1e38, 1e38).astype(np.float32))
    blur = 2e-7 * np.abs(levels).max() / smallest[0] if single else 0
    steps = np.concatenate([smallest[0] / np.arange(1, 41), [1, 0.1, 0.01]])
    multiples = smallest / steps[:, None]
    fits = np.all(np.abs(multiples - multiples.round().clip(1)) < 0.1 + blur * multiples, axis=1)
    if fits.any():
        return steps[fits.argmax()]
    return smallest[0] if tied else 0.0
