"""The rows that really act on the light: both beams', with settling and the camera's dead time."""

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


def settle(rows: Floats, settling_time: float, step_time: float) -> Floats:
    """The rows, averaged over each step, of a modulator that ramps linearly between states."""
    width = checks.positive("settling_time", settling_time, or_zero=True) / step_time
    if width == 0:
        return rows
    if width > len(rows):
        raise InputError(f"settling_time ({settling_time:g} s) is longer than the observation")
    # The ramp's integral at the ends of steps; its second difference is each state's weight.
    time = np.maximum(np.arange(-1, np.ceil(width) + 2), 0)
    integral = np.where(time < width, time**2 / (2 * width), time - width / 2)
    steps = np.arange(len(rows))
    blended = np.zeros_like(rows)
    for lag, weight in enumerate(np.diff(integral, 2)):
        blended += weight * rows[np.maximum(steps - lag, 0)]
    return blended


def gate(rows: Floats, dead_time: float, timing: Timing, *, dead_first: bool = False) -> Floats:
    """Weight the rows so that each exposure is a mean over its live part; the end is dead.

    With `dead_first` the start is: a held state then changes as the readout begins.
    """
    live = duty_cycle(dead_time, timing) * timing.per_exposure
    if dead_time == 0:
        return rows
    weights = np.clip(live - np.arange(timing.per_exposure), 0, 1)[:: -1 if dead_first else 1]
    return (rows.T * np.tile(weights / weights.mean(), timing.exposures)).T


def with_hardware(rows: Floats, timing: Timing, settling_time: float, dead_time: float) -> Floats:
    """The rows that really act, which a calibration would give the demodulator."""
    return gate(settle(rows, settling_time, timing.step_time), dead_time, timing)


def by_exposure(rows: Floats, timing: Timing) -> Floats:
    """Rows for one beam or both, as (exposure, step within it, beam, component)."""
    return both_beams(rows).reshape(timing.exposures, timing.per_exposure, 2, -1)
