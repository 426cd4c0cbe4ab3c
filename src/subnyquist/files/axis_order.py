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
    rows = observation.rows
    for dim in unnamed:
        if counts.sizes[dim] < LEAST_FRAMES or len(rows) % counts.sizes[dim]:
            continue
        middle = {
            other: size // 2 for other, size in observation.pixel_sizes.items() if other != dim
        }
        plane = counts.isel(middle).transpose(dim, "exposure", "beam").values
        plane = np.where(np.isfinite(plane).all(axis=-1, keepdims=True), plane, 0)
        if _chance(plane.sum(axis=1), rows) < CERTAIN and _chance(plane.sum(axis=0), rows) > ABSENT:
            axis = counts.ndim - counts.dims.index(dim)
            raise InputError(
                f"the counts follow the modulation along NAXIS{axis} ({counts.sizes[dim]}), and "
                f"not along NAXIS2 ({counts.sizes['exposure']}), which is taken for the exposures. "
                f"Say which it is, with CTYPE{axis} or CTYPE2 = 'EXPOSURE'"
            )


def _chance(beams: Floats, rows: Floats) -> float:
    """The F-test of (beam 1 − beam 2) / (beam 1 + beam 2) against the frames' mean rows."""
    from scipy.special import fdtrc  # slow to import

    lit = beams.sum(axis=1) > 0
    design = (rows[:, 0] - rows[:, 1])[:, 1:].reshape(len(beams), -1, rows.shape[-1] - 1).mean(1)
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
