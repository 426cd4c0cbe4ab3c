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
    ramp = checks.positive("settling_time", settling_time, or_zero=True) / timing.step_time
    if ramp > len(rows):
        raise InputError(f"settling_time ({settling_time:g} s) is longer than the observation")
    duty = duty_cycle(dead_time, timing)

    # All times below are in steps. The camera sees each step of an exposure from `opens`
    # to `closes`.
    live = duty * timing.per_exposure
    live_from = timing.per_exposure - live if dead_first else 0
    within_exposure = np.arange(timing.per_exposure, dtype=float)
    opens = np.clip(live_from - within_exposure, 0, 1)
    closes = np.clip(live_from + live - within_exposure, 0, 1)

    def seen(lag: int) -> Floats:
        """What each step sees of a ramp that began `lag` steps before it."""
        return _ramp_integral(lag + closes, ramp) - _ramp_integral(lag + opens, ramp)

    # A state acts as far as the ramp to it has got, and the ramp away from it has not.
    steps = np.arange(len(rows))
    acting = sum(
        rows[np.maximum(steps - lag, 0)].T * np.tile(seen(lag) - seen(lag - 1), timing.exposures)
        for lag in range(math.ceil(ramp) + 1)
    )
    return np.transpose(acting / duty)


def _ramp_integral(time: Floats, ramp: float) -> Floats:
    """The integral up to `time` of a function that rises evenly from 0 to 1, from 0 to `ramp`."""
    after_ramp = np.maximum(time - ramp, 0)
    return after_ramp + np.clip(time, 0, ramp) ** 2 / (2 * ramp) if ramp else after_ramp


def by_exposure(rows: Floats, timing: Timing) -> Floats:
    """Rows for one beam or both, as (exposure, step within it, beam, component)."""
    return both_beams(rows).reshape(timing.exposures, timing.per_exposure, 2, -1)
