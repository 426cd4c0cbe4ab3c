"""Modulator settings, in radians, to the row (1, M2, M3, M4) that the first beam measures.

V has the sign of py_pol's Mueller matrices: a quarter-wave plate with its fast axis at +45°,
in front of a polarizer at 0°, measures I − V.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subnyquist.core.arrays import Floats


def _rows(*columns: Floats) -> Floats:
    """(1, M2, M3, M4) along a last axis, from the `columns` M2, M3 and perhaps M4."""
    return np.stack([np.ones_like(columns[0]), *columns], axis=-1)


def flc(settings: Floats) -> Floats:
    """A quarter-wave plate at a, then a half-wave plate at b. Shape (..., 2) to (..., 4)."""
    a = settings[..., 0]
    b = settings[..., 1]
    tilt = 2 * (2 * b - a)
    return _rows(np.cos(2 * a) * np.cos(tilt), np.sin(2 * a) * np.cos(tilt), np.sin(tilt))


def lcvr(settings: Floats) -> Floats:
    """Retardance δ1 at 0°, then δ2 at 45°. Shape (..., 2) to (..., 4)."""
    first = settings[..., 0]
    second = settings[..., 1]
    return _rows(np.cos(second), np.sin(first) * np.sin(second), -np.cos(first) * np.sin(second))


def half_wave(settings: Floats) -> Floats:
    """A half-wave plate at θ, which measures I, Q and U only. Shape (..., 1) to (..., 3)."""
    return _rows(np.cos(4 * settings[..., 0]), np.sin(4 * settings[..., 0]))


def retarders(angles: Floats, retardances: tuple[float, ...]) -> Floats:
    """Plates at `angles` (..., plate), in the order that light meets them. Returns (..., 4).

    Each plate turns the analyser's direction on the Poincaré sphere about its fast axis.
    """
    direction = np.array([1.0, 0, 0])
    for plate, retardance in reversed(list(enumerate(retardances))):
        twice = 2 * angles[..., plate]
        axis = np.stack([np.cos(twice), np.sin(twice), np.zeros_like(twice)], axis=-1)
        along = axis * np.sum(axis * direction, axis=-1, keepdims=True)
        across = np.cross(axis, direction)
        direction = along + (direction - along) * np.cos(retardance) + across * np.sin(retardance)
    return _rows(*np.moveaxis(direction, -1, 0))


def calibration_light(polarizer: Floats, retarder: Floats, retardance: float) -> Floats:
    """The Stokes vector (..., 4) behind a polarizer and then a retarder, at these angles.

    It is the row of the same optics in reverse, turned to the polarizer's angle.
    """
    _, q, u, v = np.moveaxis(retarders((retarder - polarizer)[..., None], (-retardance,)), -1, 0)
    linear = (q + 1j * u) * np.exp(2j * polarizer)
    return _rows(linear.real, linear.imag, v)


def two_state_flc(settings: Floats) -> Floats:
    """A half-wave plate, then a quarter-wave plate: the paper's FLCs in the other order."""
    return retarders(settings, (np.pi, np.pi / 2))


@dataclass(frozen=True)
class Modulator:
    """Optics whose settings each range over [0, `span`]."""

    settings: tuple[str, ...]
    span: float
    rows: Callable[[Floats], Floats]
    solid_angle: Callable[[Floats], Floats]
    """The density of settings that spreads the states evenly, up to a factor."""


MODULATORS = {
    "flc": Modulator(
        ("quarter_wave", "half_wave"),
        np.pi / 2,
        flc,
        lambda s: np.abs(np.cos(2 * (s[..., 0] - 2 * s[..., 1]))),
    ),
    "lcvr": Modulator(
        ("retardance1", "retardance2"), 2 * np.pi, lcvr, lambda s: np.abs(np.sin(s[..., 1]))
    ),
    "half_wave": Modulator(("half_wave",), np.pi / 2, half_wave, lambda s: np.ones(s.shape[:-1])),
}
