"""Realisations of the seeing N(t), from a spectrum or from a recorded time series."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import fft

from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.errors import InputError
from subnyquist.core.seeds import stream
from subnyquist.physics.spectrum import (
    FINEST_STEP,
    HeldSpectrum,
    Spectrum,
    TabulatedSpectrum,
    long_length,
    step_power,
)
from subnyquist.physics.timing import Timing

_SPELLINGS = {
    1.0: ("arcsec", "arcsecs", "arcsecond", "arcseconds", "arc_second", "asec", "as", '"', "″"),
    1e-3: ("mas", "milliarcsec", "milliarcsecond", "milliarcseconds"),
    60.0: ("arcmin", "arcminute", "arcminutes"),
    3600.0: ("deg", "degree", "degrees"),
    3600 * math.degrees(1): ("rad", "radian", "radians"),
    3600 * math.degrees(1e-6): ("urad", "µrad", "μrad", "microradian"),
}
ARCSEC = {unit: factor for factor, units in _SPELLINGS.items() for unit in units}
"""Arcsec in one of each unit of angle, as people write them."""

REFERENCE_TIME = 1.0
"""Seconds: the paper's duration. The seeing has unit variance in this time, so β belongs to it."""
REFERENCE_STEPS = (100, 100_000)
"""The fewest and the most steps into which that time is cut, whatever the observation's steps."""

CROSSTALK_LAG = 0.02
"""Seconds: about the time between the exposures that a demodulator compares."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Measured image motion, shape (axis, sample), with `sample_time` seconds per sample."""

    motion: Floats
    sample_time: float
    unit: str | None = None
    """The motion's unit, if it is stated. Only a scene needs it, and takes none to mean arcsec."""

    def arcsec_per_unit(self) -> float:
        unit = (self.unit or "arcsec").strip().lower()
        if unit not in ARCSEC:
            raise InputError(
                f"the seeing series is in {self.unit!r}, which is no angle on the sky; "
                "give motion, its rms in arcsec"
            )
        return ARCSEC[unit]

    def spectrum(self, step_time: float = FINEST_STEP) -> Spectrum:
        """The spectrum of `per_step`: Welch's estimate over both axes, with each sample held."""
        from scipy.signal import welch  # slow to import, and rarely needed

        scaled = self.motion / self.motion.std(axis=1, keepdims=True)
        length = max(min(scaled.shape[1] // 4, round(4 / self.sample_time)), 8)
        frequency, power = welch(scaled, 1 / self.sample_time, nperseg=length)
        # The two end bins are one-sided, and the first has lost its mean.
        sampled = TabulatedSpectrum(tuple(frequency[1:-1]), tuple(power.mean(axis=0)[1:-1]))
        finest = min(step_time, FINEST_STEP)
        if self.sample_time < finest * (1 + 1e-6):
            return sampled
        return HeldSpectrum(sampled, self.sample_time, finest)

    def per_step(self, step_time: float) -> Floats:
        """The mean over consecutive steps, (axis, step), of samples that hold until the next."""
        samples = self.motion.shape[1]
        steps = int(samples * self.sample_time / step_time + 1e-6)
        samples_per_step = step_time / self.sample_time
        edges = np.arange(steps + 1) * samples_per_step
        centred = self.motion - self.motion.mean(axis=1, keepdims=True)
        running = np.pad(np.cumsum(centred, axis=1), ((0, 0), (1, 0)))
        sums = np.diff([np.interp(edges, np.arange(samples + 1), row) for row in running])
        return sums / samples_per_step


Source = Spectrum | Recording


def spectrum_of(source: Source, step_time: float = FINEST_STEP) -> Spectrum:
    """The spectrum of what `realise` draws. `step_time` matters only below a millisecond."""
    return source.spectrum(step_time) if isinstance(source, Recording) else source


class Realisations(NamedTuple):
    """Seeing with zero mean, and of the strength that gives unit variance in 1 s, in every trial.

    Most of the variance is slow, so a longer series has more of it and a shorter one less. The
    fast flicker is the same in both.
    """

    series: Floats
    """Shape (trial, axis, step)."""
    stretch: Floats
    """Shape (trial, axis): each draw's amplitude, near 1, over that of a process with the
    source's spectrum whose windows have unit variance only on average."""


def realise(
    source: Source,
    steps: int,
    step_time: float,
    *,
    seed: int,
    trials: Iterable[int],
    axes: int = 1,
    periodic: bool = True,
) -> Realisations:
    """Draw the seeing of the numbered `trials`. A recording gives windows, never periodic."""
    trials = list(trials)
    if isinstance(source, Recording):
        motion = source.per_step(step_time)
        # A window leaves room for its first second, even if the observation is shorter.
        length = max(steps, min(round(REFERENCE_TIME / step_time), motion.shape[1]))
        starts = _starts(motion, length, step_time, seed, trials, axes)
        # The strength is that of the samples themselves, since long steps average some of it away.
        first_samples = np.round(starts * step_time / source.sample_time).astype(int)
        samples = max(round(REFERENCE_TIME / source.sample_time), 2)
        strengths = [source.motion[:axes, at : at + samples].std(axis=1) for at in first_samples]
        series = _scaled(_windows(motion[:axes], starts, steps), np.array(strengths))
        return Realisations(series, _stretch_of_windows(series, motion, step_time))

    def coloured(steps: int, step_time: float) -> tuple[Iterator[Floats], float]:
        return _coloured(source, steps, step_time, seed, trials, axes, periodic)

    second = int(np.clip(round(REFERENCE_TIME / step_time), *REFERENCE_STEPS))
    draws, expected_variance = coloured(steps, step_time)
    raw = np.array(list(draws))
    # Each trial's strength is that of its own draw of 1 s, which this one may already be.
    is_reference = steps == second and math.isclose(steps * step_time, REFERENCE_TIME)
    references = raw if is_reference else coloured(second, REFERENCE_TIME / second)[0]
    spread = np.array([reference.std(axis=-1) for reference in references])
    return Realisations(_scaled(raw, spread), math.sqrt(expected_variance) / spread)


def recorded(recording: Recording, timing: Timing, *, seed: int, trials: Iterable[int]) -> Floats:
    """Windows of the recording on two axes, with zero mean but their own amplitude."""
    motion = recording.per_step(timing.step_time)
    starts = _starts(motion, timing.steps, timing.step_time, seed, trials, axes=2)
    raw = _windows(motion, starts, timing.steps)
    return raw - raw.mean(axis=-1, keepdims=True)


def freeze(series: Floats, per_exposure: int) -> Floats:
    """The same seeing, held at its mean throughout each exposure."""
    means = series.reshape(*series.shape[:-1], -1, per_exposure).mean(axis=-1)
    return np.repeat(means, per_exposure, axis=-1)


def _scaled(raw: Floats, spread: Floats) -> Floats:
    """`raw` (trial, axis, step) about its mean, in units of `spread` (trial, axis)."""
    if not (np.all(spread > 0) and np.all(raw.std(axis=-1) > 0)):
        raise InputError("the seeing does not vary over the length of an observation, or over 1 s")
    return (raw - raw.mean(axis=-1, keepdims=True)) / spread[..., None]


def _coloured(
    spectrum: Spectrum,
    steps: int,
    step_time: float,
    seed: int,
    trials: Iterable[int],
    axes: int,
    periodic: bool,
) -> tuple[Iterator[Floats], float]:
    """Each trial's draw (axis, step), and their expected variance, on one scale for any clock."""
    length = steps if periodic else long_length(steps, step_time)
    power = step_power(spectrum, length, step_time) / step_time
    power[0] = 0
    amplitude = np.sqrt(power)

    def draw(trial: int, axis: int) -> Floats:
        white = stream(seed, "seeing", trial, axis).standard_normal(length)
        return fft.irfft(amplitude * fft.rfft(white), length)[:steps].copy()

    lost_to_mean = np.abs(fft.rfft(np.ones(steps), length) / steps) ** 2
    expected = fft.irfft(power * (1 - lost_to_mean), length)[0]
    return (np.array([draw(trial, axis) for axis in range(axes)]) for trial in trials), expected


def _starts(
    motion: Floats, steps: int, step_time: float, seed: int, trials: Iterable[int], axes: int
) -> Ints:
    """For each trial, a random place for so many `steps` in the recorded `motion` (axis, step)."""
    room = motion.shape[1] - steps
    if room < 0:
        raise InputError(
            f"the seeing series lasts {motion.shape[1] * step_time:g} s, "
            f"less than one observation ({steps * step_time:g} s)"
        )
    if len(motion) < axes:
        raise InputError("two axes need a seeing series with the columns x and y; or set axes to 1")
    return np.array([stream(seed, "seeing", trial).integers(room + 1) for trial in trials])


def _windows(motion: Floats, starts: Ints, steps: int) -> Floats:
    """(trial, axis, step): so many `steps` of the `motion` from each of the `starts`."""
    return np.array([motion[:, start : start + steps] for start in starts])


def _stretch_of_windows(series: Floats, motion: Floats, step_time: float) -> Floats:
    """Each window's rms change over `CROSSTALK_LAG`, over what the recording's spectrum expects.

    Real seeing comes and goes, and differs between the axes. So the factor that gave a window unit
    variance says little about its fast part, which is what causes cross-talk.
    """
    steps = series.shape[-1]
    lag = max(min(round(CROSSTALK_LAG / step_time), steps // 2), 1)
    scaled = motion / motion.std(axis=1, keepdims=True)
    tiles = scaled[:, : scaled.shape[1] // steps * steps].reshape(-1, steps)
    expected = np.mean((scaled[:, lag:] - scaled[:, :-lag]) ** 2) / tiles.var(axis=-1).mean()
    if not expected > 0:  # a pure vibration whose period is the lag
        return np.ones(series.shape[:-1])
    return np.sqrt(np.mean((series[..., lag:] - series[..., :-lag]) ** 2, axis=-1) / expected)
