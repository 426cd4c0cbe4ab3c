"""Seeing as a telescope has it: a speckled point-spread function at every step.

Two frozen layers of equal strength blow across the pupil P at right angles. Adaptive optics
subtracts its modes' fit to the phase of a moment before, which leaves φ. The transfer function at
the angular frequency f is the autocorrelation of P exp(iφ) at the lag λf.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import fft

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import BATCH_VALUES
from subnyquist.core.errors import InputError, warn
from subnyquist.core.progress import stage
from subnyquist.core.seeds import stream
from subnyquist.physics.phase_screens import FINEST_TRAVEL, Layer, Singles, zernike_basis
from subnyquist.physics.scene import MAX_REACH, Scene, SpeckledLight
from subnyquist.physics.timing import Timing

ARCSEC = math.radians(1 / 3600)
"""One arcsecond in radians."""
WINDS = (7.5, 15.0)
"""Metres a second, along y and along x."""
AO_DELAY = 2e-3
"""Seconds."""
LONGEST_INSTANT = 5e-3
"""Seconds. A longer step is the mean of several instants, since the speckles change within it."""

SAMPLES_PER_R0 = 8
"""The point-spread function is then 8 λ/r0 wide, and under 1% of the light belongs outside it."""
LEAST_SAMPLES = 32
"""Across the pupil; more for modes of high order."""
LEAST_REACH = 4
"""A point-spread function reaches at least this many pixels from its middle."""

BEST_R0 = 1.0
"""Metres. That is seeing of 0.1″."""
MAX_AO_MODES = 2_000
MAX_PUPIL_SIDE = 1_024
MAX_VALUES = 250_000_000
"""The point-spread functions, a layer and the modes may each hold this many values."""
MAX_PUPIL_WORK = 10_000_000_000  # trials × steps × the pupil's samples


@dataclass(frozen=True, kw_only=True)
class Turbulence:
    """Stands where a `SceneSeeing` does: `draw` gives the motion that `light` takes."""

    r0: float
    """Fried's parameter at 500 nm, in metres."""
    pixel: tuple[float, float]
    """The scene's own, in arcsec along y and x."""
    aperture: float = 1.0
    """Metres."""
    ao_modes: int = 0
    """Zernike modes that are corrected, piston included."""
    wavelength_nm: float = 617.0
    outer_scale: float = 25.0
    """Metres."""

    def __post_init__(self) -> None:
        for name, least, most, unit in (
            ("r0", 1e-3, 1e6, "m"),
            ("aperture", 1e-3, 50, "m"),
            ("wavelength_nm", 100, 30_000, "nm"),
        ):
            value = checks.positive(name, getattr(self, name))
            if not least <= value <= most:
                raise InputError(f"{name} must be from {least:g} to {most:g} {unit}, not {value:g}")
        checks.within("ao_modes", checks.whole("ao_modes", self.ao_modes, least=0), MAX_AO_MODES)
        if self.r0 > BEST_R0:
            warn(f"r0 is {self.r0:g} m, which no site on Earth has; it is in metres, not cm")
        advice = "(are r0 and aperture in metres, and the scene's y and x in arcsec?)"
        checks.within(f"pixels that the seeing reaches {advice}", max(self.reach), MAX_REACH)
        side = self.aperture / min(self.spacing)
        checks.within(f"samples across the pupil {advice}", side, MAX_PUPIL_SIDE)
        checks.within("ao_modes × the pupil's samples", self.ao_modes * side**2, MAX_VALUES)

    @property
    def fried_length(self) -> float:
        """r0 at the wavelength."""
        return float(self.r0 * (self.wavelength_nm / 500) ** (6 / 5))

    @property
    def finest_detail(self) -> float:
        """λ/2D in arcsec: pixels of this size sample all that the telescope passes."""
        return self.wavelength_nm * 1e-9 / (2 * self.aperture * ARCSEC)

    @property
    def psf_pixel(self) -> Floats:
        """The pixel of the point-spread functions: the scene's, but no finer than λ/2D."""
        return np.copysign(np.maximum(np.abs(self.pixel), self.finest_detail), self.pixel)

    @cached_property
    def reach(self) -> list[int]:
        """Rows and columns from the middle of a point-spread function to its edge."""
        radial_order = math.sqrt(2 * self.ao_modes)
        across = max(LEAST_SAMPLES, 3 * radial_order)
        coarsest = min(self.fried_length / SAMPLES_PER_R0, self.aperture / across)
        return [max(math.ceil(lag / coarsest / 2), LEAST_REACH) for lag in self._pixel_lags]

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a point-spread function."""
        return 2 * self.reach[0] + 1, 2 * self.reach[1] + 1

    @property
    def spacing(self) -> Floats:
        """Metres between the pupil's samples, whose lags are then the frequencies of `shape`."""
        return self._pixel_lags / self.shape

    @property
    def _pixel_lags(self) -> Floats:
        """The lags in metres that stand for one cycle a pixel, along y and x."""
        return self.wavelength_nm * 1e-9 / (np.abs(self.psf_pixel) * ARCSEC)

    def check(self, timing: Timing, trials: int = 1) -> None:
        """Refuse a draw that is too large."""
        steps = trials * timing.steps
        instants = steps * _parts(timing)
        side = self.aperture / min(self.spacing)
        length = max(WINDS) * timing.steps * timing.step_time + self.outer_scale
        layer = side * length / min(FINEST_TRAVEL, *self.spacing)
        for what, size, limit in (
            ("trials × steps × pixels of the PSF", steps * math.prod(self.shape), MAX_VALUES),
            ("trials × steps × the pupil's samples", instants * side**2, MAX_PUPIL_WORK),
            ("samples of the air that blows past", layer, MAX_VALUES),
        ):
            checks.within(
                f"with r0, {what} (choose a shorter duration, or fewer trials)", size, limit
            )

    def draw(self, timing: Timing, *, seed: int, trials: Sequence[int]) -> Floats:
        """(trial, y, x, step): point-spread functions of sum 1, which serve any region."""
        self.check(timing, len(trials))
        parts = _parts(timing)
        instants = Timing(timing.step_time / parts, timing.per_exposure * parts, timing.exposures)
        spreads = np.zeros((len(trials), timing.steps, *self.shape), np.float32)
        with stage("turbulence", len(trials) * instants.steps) as advance:
            for trial_spreads, trial in zip(spreads, trials, strict=True):
                phases = self.phases(instants, stream(seed, "turbulence", trial))
                for instant, spread in enumerate(chain.from_iterable(map(self._spread, phases))):
                    trial_spreads[instant // parts] += spread / parts
                    advance(1)
        return np.moveaxis(spreads, 1, -1)

    def light(self, scene: Scene) -> SpeckledLight:
        """`scene` may have been resampled from `pixel` to a finer one."""
        return SpeckledLight(scene, psf_pixel=self.psf_pixel)

    def shifts(self, motion: Floats) -> Floats:
        """(trial, step, axis): the centroids of what `draw` gave, in arcsec along y and x."""
        profiles = motion.sum(axis=2), motion.sum(axis=1)
        centroids = [
            pixel * np.arange(-reach, reach + 1) @ profile
            for pixel, reach, profile in zip(self.psf_pixel, self.reach, profiles, strict=True)
        ]
        return np.stack(centroids, axis=-1)

    @cached_property
    def _places(self) -> list[Floats]:
        """The pupil's samples along y and x, in metres from its middle."""
        counts = np.ceil(self.aperture / self.spacing)
        return [(np.arange(n) - (n - 1) / 2) * d for n, d in zip(counts, self.spacing, strict=True)]

    @cached_property
    def pupil(self) -> np.ndarray:
        """(y, x): whether a sample lies within the aperture."""
        return np.hypot(*np.ix_(*self._places)) <= self.aperture / 2

    @cached_property
    def _modes(self) -> Singles:
        """(sample, mode), zero outside the pupil."""
        grids = np.meshgrid(*self._places, indexing="ij")
        y, x = (2 / self.aperture * grid[self.pupil] for grid in grids)
        modes = np.zeros((self.pupil.size, int(self.ao_modes)), np.float32)
        modes[self.pupil.ravel()] = zernike_basis(y, x, int(self.ao_modes))
        return modes

    def phases(self, timing: Timing, rng: np.random.Generator) -> Iterator[Singles]:
        """φ (step, y, x) in radians, a batch of steps at a time."""
        times = AO_DELAY + timing.step_time * np.arange(timing.steps)
        y, x = self._places
        r0 = self.fried_length * 2 ** (3 / 5)  # half the variance each
        slow, fast = (
            Layer.draw(rng, *axes, travel=wind * times[-1], r0=r0, outer_scale=self.outer_scale)
            for axes, wind in zip([(y, x), (x, y)], WINDS, strict=True)
        )

        def air(when: Floats) -> Singles:
            return slow.after(WINDS[0] * when) + fast.after(WINDS[1] * when).mT

        size = max(BATCH_VALUES // (4 * self.pupil.size), 4)
        for now in np.split(times, range(size, len(times), size)):
            phase = air(now)
            if self.ao_modes:
                fit = air(now - AO_DELAY).reshape(len(now), -1) @ self._modes
                phase -= (fit @ self._modes.T).reshape(phase.shape)
            yield phase

    def _spread(self, phase: Singles) -> Singles:
        """The point-spread functions (step, y, x) of `phase`."""
        field = np.empty(phase.shape, np.complex64)
        field.real = np.cos(phase) * self.pupil
        field.imag = np.sin(phase) * self.pupil
        # The padding keeps the lags that are wanted from wrapping around.
        rows, columns = (
            fft.next_fast_len(max(samples, reach + 1) + reach, real=True)
            for samples, reach in zip(self.pupil.shape, self.reach, strict=True)
        )
        image = fft.fft(fft.fft(field, rows, axis=1), columns, overwrite_x=True)
        transfer = fft.rfft(image.real**2 + image.imag**2)[..., : self.reach[1] + 1]
        lags = fft.ifftshift(np.arange(-self.reach[0], self.reach[0] + 1))
        transfer = fft.fft(transfer, axis=1)[:, lags]
        transfer *= self._roll_off / transfer[:, :1, :1].real
        return fft.fftshift(fft.irfft2(transfer, self.shape), axes=(1, 2))

    @cached_property
    def _roll_off(self) -> Singles:
        """cos(πf), f in cycles a pixel, along an axis whose pixels are coarser than λ/2D.

        The transfer function would else be cut off at their Nyquist frequency, and ring.
        """
        frequencies = fft.fftfreq(self.shape[0]), fft.rfftfreq(self.shape[1])
        is_coarse = np.abs(self.pixel) > self.finest_detail
        factors = [
            np.cos(np.pi * f * coarse) for f, coarse in zip(frequencies, is_coarse, strict=True)
        ]
        return np.outer(*factors).astype(np.float32)


def _parts(timing: Timing) -> int:
    """The instants in each step."""
    return math.ceil(round(timing.step_time / LONGEST_INSTANT, 6))
