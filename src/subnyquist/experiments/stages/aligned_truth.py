"""The truth against which a registered result is scored.

After alignment a method estimates the mean of the aligned frames. So the true Stokes images of
each exposure must pass through the same shifts, and the same interpolation, as the counts did.
"""

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.execution.alignment import align
from subnyquist.physics.light import Light
from subnyquist.physics.timing import Timing


def true_frames(light: Light, motion: Floats, timing: Timing) -> Floats:
    """(trial, y, x, ..., exposure, component): I, Q, U and V, averaged over each exposure."""
    shape = (timing.exposures, timing.per_exposure, 2, 4)
    pairs = [np.broadcast_to(rows, shape) for rows in np.eye(4).reshape(2, 2, 4)]
    return np.concatenate([light.expose(motion, rows).signal for rows in pairs], axis=-1)


def aligned_truth(frames: Floats, shifts: Floats) -> Floats:
    """(y, x, ..., component), from one trial's `true_frames` and its result's `frame_shift`.

    The registered dimensions must be the leading ones of `frames`, in the same order.
    """
    return align(frames, shifts, range(shifts.shape[1])).mean(axis=-2)
