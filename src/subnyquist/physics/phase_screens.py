"""The phase over a telescope's pupil: frozen turbulent layers, and the modes that correct them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from subnyquist.core.arrays import Floats

Singles = NDArray[np.float32]

FINEST_TRAVEL = 3e-3
"""Metres to which a layer's position is rounded; the wind covers that in under 0.5 ms."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A strip of phase as wide as the pupil, with the von Kármán spectrum

    Φ(f) = 0.023 r0^(−5/3) (f² + 1/L0²)^(−11/6).
    """

    views: Singles
    """(position, along the wind, across it): the radians in front of the pupil's samples."""
    pitch: float
    """Metres from one position to the next."""

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        along: Floats,
        across: Floats,
        *,
        travel: float,
        r0: float,
        outer_scale: float,
    ) -> Self:
        """For a pupil that is sampled at `along` × `across`. All lengths are in metres.

        The strip is a Fourier series along the wind, whose period leaves an outer scale to spare.
        Across it the waves are summed one by one, since a period that short would lose the tilt.
        """
        spacing = along[1] - along[0]
        samples = fft.next_fast_len(len(along) + math.ceil((travel + outer_scale) / spacing), True)
        f_along = fft.rfftfreq(samples, spacing)[: (samples + 1) // 2]
        f_across, bands = _bands(across, outer_scale)
        squared = f_along**2 + f_across[:, None] ** 2 + outer_scale**-2
        variance = 0.023 * r0 ** (-5 / 3) * squared ** (-11 / 6) * bands[:, None] * f_along[1]
        variance[:, 0] *= 2  # the transform keeps only the real part of this term
        deviates = rng.standard_normal((*variance.shape, 2), np.float32).view(np.complex64)[..., 0]
        waves = np.exp(2j * np.pi * np.outer(across, f_across)).astype(np.complex64)
        spectra = waves @ (deviates * np.sqrt(variance / 2).astype(np.float32))

        fine = math.ceil(spacing / FINEST_TRAVEL)
        strip = np.ascontiguousarray(fft.irfft(spectra, fine * samples, norm="forward").T)
        windows = np.lib.stride_tricks.sliding_window_view(strip, fine * len(along), axis=0)
        return cls(windows[..., ::fine].mT, spacing / fine)

    def after(self, distances: Floats) -> Singles:
        """(distance, along, across): the phase once the layer has been blown that far."""
        return self.views[np.rint(distances / self.pitch).astype(int)]


def _bands(places: Floats, outer_scale: float) -> tuple[Floats, Floats]:
    """The middles and widths of frequency bands that reach the Nyquist frequency of `places`.

    Near zero they resolve the outer scale. They widen until they just resolve the pupil.
    """
    nyquist = 0.5 / (places[1] - places[0])
    widest = 0.5 / float(np.ptp(places))
    edges = [0.0]
    while edges[-1] < nyquist:
        edges.append(edges[-1] + min(max(edges[-1], 1 / outer_scale) / 5, widest))
    both = np.concatenate([-np.array(edges[:0:-1]), edges])
    return (both[1:] + both[:-1]) / 2, np.diff(both)


def zernike_basis(y: Floats, x: Floats, count: int) -> Singles:
    """(sample, mode): the first Zernike modes, orthonormal over samples (y, x) of the unit disc.

    They are in the order of Noll (1976): piston, tip, tilt, focus, and so on.
    """
    radius = np.hypot(y, x)
    angle = np.arctan2(y, x)
    modes = np.empty((len(radius), count), np.float32, order="F")
    for j in range(1, count + 1):
        n = (math.isqrt(8 * j - 7) - 1) // 2
        place = j - n * (n + 1) // 2  # from 1, among the modes of radial order n
        m = place - (place + n) % 2
        radial = radius**m * special.eval_jacobi((n - m) // 2, 0, m, 2 * radius**2 - 1)
        modes[:, j - 1] = radial * (np.sin if m and j % 2 else np.cos)(m * angle)
    return np.linalg.qr(modes)[0]
