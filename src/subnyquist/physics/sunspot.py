"""The built-in scene: a sunspot in granulation, across the line Fe I 6173 Å.

Random textures give maps of brightness, magnetic field and velocity, and a Milne-Eddington
atmosphere turns those into Stokes maps. The constants were set so that contrast, polarization and
gradients resemble those of a sunspot seen by SST/CRISP; docs/scenes.md compares the two.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from subnyquist.core.arrays import Floats
from subnyquist.core.seeds import stream
from subnyquist.physics.scene import Scene

SIZE = 128
"""The maps have this many pixels along each side."""
PIXEL = 0.177
"""Arcsec."""
CENTRE = (64, 44)
UMBRA, PENUMBRA = 22.0, 62.0
"""The spot's row and column, and its radii, in pixels."""
GRANULE = 8
"""A granule is this many pixels across."""

REGIONS = {
    "penumbra": (slice(48, 80), slice(70, 102)),
    "umbra": (slice(52, 76), slice(32, 56)),
    "granulation": (slice(0, 24), slice(104, 128)),
}
"""The penumbra at the first wavelength is the standard scene case."""

LINE = 6173.334
"""Fe I, in Ångström in air."""
WAVELENGTHS = tuple(round(LINE + offset, 3) for offset in (-0.07, 0.0, 0.07, 0.42))
"""Ångström: the blue wing, the core, the red wing and the continuum."""
LANDE_FACTOR = 2.5
"""The Landé factor of that line, which is a simple Zeeman triplet."""
DOPPLER_WIDTH = 0.05
"""Ångström."""
OPACITY = 2.5
"""The opacity at the line's centre, over that of the continuum."""
LINE_DEPTH = 0.75
"""The depth of an opaque line, as a fraction of the continuum."""


class Atmosphere(NamedTuple):
    """Maps (y, x)."""

    continuum: Floats
    field: Floats
    """Gauss."""
    inclination: Floats
    azimuth: Floats
    velocity: Floats
    """km/s, away from the observer."""


def sunspot(region: str | None = None, wavelength: int | Sequence[int] | None = None) -> Scene:
    """The scene, or one of `REGIONS` in it, at all `WAVELENGTHS` or those with these indices."""
    stokes = _maps() if wavelength is None else np.take(_maps(), wavelength, axis=2)
    return Scene(stokes, (PIXEL, PIXEL), REGIONS[region] if region else (slice(None),) * 2)


@cache
def _maps() -> Floats:
    atmosphere = _atmosphere()
    maps = np.stack([_emergent(atmosphere, wavelength) for wavelength in WAVELENGTHS], axis=2)
    maps.flags.writeable = False
    return maps


def _atmosphere() -> Atmosphere:
    """Umbra, penumbra and quiet Sun, blended by their shares of each pixel."""
    y, x = np.indices((SIZE, SIZE)) - np.reshape(CENTRE, (2, 1, 1))
    radius = np.hypot(y, x)
    bearing = np.arctan2(y, x)
    granules = _granules()
    spines = _filaments("spines", radius, bearing)
    filaments = 0.4 * spines + 0.9 * _filaments("filaments", radius, bearing)
    ragged = radius + 1.5 * _texture("outline", 40.0) + 1.2 * filaments
    umbra = _edge(UMBRA - ragged, 2.5)
    quiet = _edge(ragged - PENUMBRA, 2.0)
    penumbra = 1 - umbra - quiet

    continuum = (
        umbra * (0.13 + 0.07 * (radius / UMBRA) ** 2) * (1 + 0.14 * _texture("umbral dots", 9.0))
        + penumbra * (0.76 + 0.1 * filaments)
        + quiet * (1 + 0.085 * granules)
    )
    field = (1 - quiet) * 2600 / (1 + (radius / 40) ** 2) * (1 + 0.11 * penumbra * spines)
    network = quiet * 12 * _texture("network", 12.0) ** 3
    inclination = np.radians(77 * np.tanh(radius / 28) - 6 * penumbra * spines)
    azimuth = bearing + np.radians(51 + 7 * _filaments("twist", radius, bearing))
    evershed_flow = penumbra * 0.4 * np.cos(bearing) * (1 - 0.5 * spines)
    return Atmosphere(
        continuum,
        field + network,
        np.pi - inclination * (1 - 0.3 * quiet**8),
        azimuth,
        evershed_flow - 0.1 * quiet * granules,
    )


def _edge(distance: Floats, width: float) -> Floats:
    """From 0 to 1 as `distance` passes 0."""
    return (1 + np.tanh(distance / width)) / 2


def _texture(name: str, period: float) -> Floats:
    """A random map of unit variance, whose power peaks at `period` pixels."""
    frequency = period * np.hypot(fft.fftfreq(SIZE)[:, None], fft.rfftfreq(SIZE))
    white = stream(0, "sunspot", name).standard_normal((SIZE, SIZE))
    texture = fft.irfft2(fft.rfft2(white) * frequency**2 * np.exp(-2 * frequency))
    return np.asarray(texture / texture.std())


def _granules() -> Floats:
    """Bright cells around random centres, with dark lanes between them; with unit variance."""
    centres = stream(0, "sunspot", "granules").uniform(0, SIZE, (2, SIZE**2 // GRANULE**2))
    y, x = (np.arange(SIZE)[:, None] - centres[:, None]) ** 2
    nearest = np.sqrt([np.partition(row + x, 1)[:, :2] for row in y])  # the two nearest centres
    cells = np.tanh(np.diff(nearest)[..., 0] / 3) ** 2 + 0.2 * _texture("cells", 16.0)
    return np.asarray((cells - cells.mean()) / cells.std())


def _filaments(name: str, radius: Floats, bearing: Floats) -> Floats:
    """A random map of unit variance, drawn out along the radii: waves in radius and bearing."""
    rng = stream(0, "sunspot", name)
    waves = 300
    around = np.rint(rng.normal(0, 54, waves))
    outward = rng.normal(0, 0.27, waves)
    phase = rng.uniform(0, 2 * np.pi, waves)
    radius, bearing = radius.astype(np.float32), bearing.astype(np.float32)  # for fast cosines
    crowding = (2.2 * np.maximum(radius, 1)) ** -4
    total = np.zeros(radius.shape)
    for m, k, start in zip(around.tolist(), outward.tolist(), phase.tolist(), strict=True):
        # Towards the centre the waves crowd together, and those that pixels cannot resolve fade.
        total += np.exp(-np.minimum(m**4 * crowding, 30)) * np.cos(m * bearing + k * radius + start)
    return total * (2 / waves) ** 0.5


def _emergent(atmosphere: Atmosphere, wavelength: float) -> Floats:
    """Unno's solution for a Zeeman triplet with Gaussian profiles, (y, x, component).

    With the absorption η = (η_I, η_Q, η_U, η_V) and Δ = η_I² − η_Q² − η_U² − η_V²,
    I = I_c (1 − d + d η_I / Δ) and (Q, U, V) = −I_c d (η_Q, η_U, η_V) / Δ, for the depth d.
    """
    offset = wavelength - LINE * (1 + atmosphere.velocity / 299_792.458)
    splitting = 4.6686e-13 * LINE**2 * LANDE_FACTOR * atmosphere.field
    blue, central, red = (
        OPACITY * np.exp(-(((offset - order * splitting) / DOPPLER_WIDTH) ** 2))
        for order in (-1, 0, 1)
    )
    along = np.cos(atmosphere.inclination)
    across = np.sin(atmosphere.inclination)
    eta_i = 1 + central * across**2 / 2 + (blue + red) * (1 + along**2) / 4
    linear = (central - (blue + red) / 2) * across**2 / 2
    eta = np.stack(
        [
            linear * np.cos(2 * atmosphere.azimuth),
            linear * np.sin(2 * atmosphere.azimuth),
            (red - blue) * along / 2,
        ]
    )
    depth = LINE_DEPTH / (eta_i**2 - (eta**2).sum(axis=0))
    stokes = np.stack([1 - LINE_DEPTH + depth * eta_i, *(-depth * eta)], axis=-1)
    return atmosphere.continuum[..., None] * stokes
