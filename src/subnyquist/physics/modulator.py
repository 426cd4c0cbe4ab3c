"""The rows that really act on the light: both beams', with settling and the camera's dead time."""

import math

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.physics.camera import duty_cycle
from subnyquist.physics.timing import Timing


def both_beams(rows: Floats) -> Floats:
    """The `rows` (step, component) as (step, beam, component), unless they are so already.

    The second beam measures the first one's I, and the opposite of its Q, U and V.
    """
    if rows.ndim == 3:
        return rows
    return np.stack([rows, np.concatenate([rows[:, :1], -rows[:, 1:]], axis=1)], axis=1)


def with_hardware(
    rows: Floats,
    timing: Timing,
    settling_time: float,
    dead_time: float,
    *,
    dead_first: bool = False,
) -> Floats:
    """The rows that really act, which a calibration would give the demodulator.

    The modulator ramps linearly from one state to the next, and the camera is blind at the end of
    each exposure. A step's row is the integral over the part of it that the camera sees, scaled so
    that an exposure is the mean over its live time. With `dead_first` the camera is blind at the
    start instead: a held state then changes as the readout begins.
    """
    width = checks.positive("settling_time", settling_time, or_zero=True) / timing.step_time
    if width > len(rows):
        raise InputError(f"settling_time ({settling_time:g} s) is longer than the observation")
    duty = duty_cycle(dead_time, timing)

    # The camera sees each step from `opens` to `closes`, as fractions of that step.
    steps = np.arange(len(rows))
    first = (1 - duty) * dead_first
    live = timing.per_exposure * np.array([[first], [first + duty]])
    opens, closes = np.clip(live - steps % timing.per_exposure, 0, 1)

    def reached(lag: int) -> Floats:
        """For each step, the live integral of a ramp from 0 to 1 that began `lag` steps before."""
        time = np.maximum([lag + opens, lag + closes], 0)
        on_ramp = np.minimum(time, width)
        start, end = time - on_ramp + on_ramp**2 / (2 * width or 1)
        return end - start

    # A state acts as far as the ramp to it has got, and the ramp away from it has not.
    acting = sum(
        rows[np.maximum(steps - lag, 0)].T * (reached(lag) - reached(lag - 1))
        for lag in range(math.ceil(width) + 1)
    )
    return np.transpose(acting / duty)


def by_exposure(rows: Floats, timing: Timing) -> Floats:
    """Rows for one beam or both, as (exposure, step within it, beam, component)."""
    return both_beams(rows).reshape(timing.exposures, timing.per_exposure, 2, -1)
