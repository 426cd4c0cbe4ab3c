"""Whether an image with unnamed axes was read with the right one as its exposures."""

from collections.abc import Hashable, Sequence

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.demodulators.regression import regress
from subnyquist.observation.dataset import Observation

LEAST_FRAMES = 12
"""Along a shorter axis, chance follows a modulation too easily to tell anything."""
CERTAIN, ABSENT = 1e-6, 1e-2
"""Chances that noise alone would follow the modulation so well."""


def check_exposure_axis(observation: Observation, unnamed: Sequence[Hashable]) -> None:
    """Refuse counts whose beams follow the modulation along one of the `unnamed` axes instead."""
    counts = observation.counts.variable
    timing = observation.timing
    by_step = (observation.rows[:, 0] - observation.rows[:, 1])[:, 1:]
    by_frame = _means(by_step, timing.exposures)
    for dim in unnamed:
        size = counts.sizes[dim]
        if size < LEAST_FRAMES:
            continue
        # If this axis holds the frames, they either play the same states as now, over and over, or
        # they divide all the steps among them.
        designs = [np.resize(by_frame, (size, by_frame.shape[1]))]
        if timing.steps % size == 0:
            designs.append(_means(by_step, size))
        middle = {
            other: length // 2 for other, length in observation.pixel_sizes.items() if other != dim
        }
        plane = counts.isel(middle).transpose(dim, "exposure", "beam").values
        plane = np.where(np.isfinite(plane).all(axis=-1, keepdims=True), plane, 0)
        along_other = min(_chance(plane.sum(axis=1), design) for design in designs)
        if along_other < CERTAIN and _chance(plane.sum(axis=0), by_frame) > ABSENT:
            axis = counts.ndim - counts.dims.index(dim)
            raise InputError(
                f"the counts follow the modulation along NAXIS{axis} ({size}), and "
                f"not along NAXIS2 ({counts.sizes['exposure']}), which is taken for the exposures. "
                f"Say which it is, with CTYPE{axis} or CTYPE2 = 'EXPOSURE'"
            )


def _means(by_step: Floats, frames: int) -> Floats:
    """The rows (step, component), averaged over each of so many equal `frames`."""
    return by_step.reshape(frames, -1, by_step.shape[1]).mean(axis=1)


def _chance(beams: Floats, design: Floats) -> float:
    """The F-test of (beam 1 − beam 2) / (beam 1 + beam 2) against a `design` (frame, component)."""
    from scipy.special import fdtrc  # slow to import

    lit = beams.sum(axis=1) > 0
    unknowns = 2 * design.shape[1]
    freedom = lit.sum() - unknowns - 1
    if freedom < 1:
        return 1.0
    total = beams[lit].sum(axis=1, keepdims=True)
    contrast = np.diff(beams[lit]) / total
    # Seeing changes Q, U and V in step with the total.
    columns = np.hstack([design[lit], design[lit] * (total / total.mean() - 1), contrast])
    gram = np.cov(columns.T)
    left = regress(gram).chi2
    return fdtrc(unknowns, freedom, (gram[-1, -1] - left) / unknowns / (left / freedom + 1e-30))
