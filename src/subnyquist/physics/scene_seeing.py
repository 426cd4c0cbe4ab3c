"""The seeing on a scene, in arcsec: image motion, a blur that varies, and local motion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.physics.scene import LOCAL, WIDTH, Scene, SceneLight, X, Y
from subnyquist.physics.seeing import Recording, Source, realise, recorded, spectrum_of
from subnyquist.physics.spectrum import FINEST_STEP, autocovariance, lites, variance_of_mean
from subnyquist.physics.timing import Timing
from subnyquist.physics.warping import Warp

STANDARD_MOTION = 0.1
STANDARD_PSF = 0.15
STANDARD_BLUR = 0.2
"""The standard scene case of docs/scenes.md: two sizes in arcsec, and the rms of log σ."""
LOCAL_SCALE = 3.0
"""Arcsec over which local motion is correlated, about the size of an isoplanatic patch."""


@dataclass(frozen=True, kw_only=True)
class SceneSeeing:
    """shift = motion × (N₁, N₂) and σ = psf × exp(blur × N₃), for independent unit series N.

    A recording gives only the shift. Blur and local motion then have Lites's spectrum.
    """

    motion: float | None = None
    """Arcsec rms on each axis within 1 s. None is a recording's own, or else `STANDARD_MOTION`."""
    psf: float = STANDARD_PSF
    blur: float = STANDARD_BLUR
    local_motion: float = 0.0
    """Arcsec rms on each axis, on top of `motion`."""
    source: Source = lites
    periodic: bool = False
    rms_within: float | None = None
    """Seconds within which the rms values hold exactly, on average over each trial. With None they
    are tied to 1 s as β is; see `Realisations`."""

    def __post_init__(self) -> None:
        for name in ("motion", "psf", "blur", "local_motion"):
            if getattr(self, name) is not None:
                checks.positive(name, getattr(self, name), or_zero=True)
        if self.blur > checks.MAX_BLUR:
            raise InputError(
                f"blur is the rms of log(σ / psf), at most {checks.MAX_BLUR:g}, not {self.blur:g}"
            )
        if isinstance(self.source, Recording):
            if self.periodic:
                raise InputError("periodic does not apply to a recorded seeing series")
            if len(self.source.motion) < 2:
                raise InputError("a scene moves on two axes: seeing needs the columns x and y")

    def draw(
        self, timing: Timing, *, seed: int, trials: Sequence[int], warp: Warp | None = None
    ) -> Floats:
        """(trial, row, step) in arcsec, with the rows X, Y, WIDTH and, for a `warp`, LOCAL."""
        rows = LOCAL.start + (0 if warp is None else warp.amplitudes)
        checks.within(
            "trials × steps × series of the seeing",
            len(trials) * timing.steps * rows,
            checks.MAX_SIMULATED_STEPS,
        )
        spectrum = lites if isinstance(self.source, Recording) else self.source
        series = self._unit_series(spectrum, rows, timing, seed, trials)
        if not isinstance(self.source, Recording):
            series[:, [X, Y]] *= STANDARD_MOTION if self.motion is None else self.motion
        elif self.motion is None:
            windows = recorded(self.source, timing, seed=seed, trials=trials)
            series[:, [X, Y]] = windows * self.source.arcsec_per_unit()
        else:
            series[:, [X, Y]] = self.motion * self._unit_series(
                self.source, 2, timing, seed, trials
            )
        series[:, WIDTH] = self.psf * np.exp(self.blur * series[:, WIDTH])
        series[:, LOCAL] *= self.local_motion
        return series

    def light(self, scene: Scene) -> SceneLight:
        """What takes the motion of a `draw` that has no warp."""
        return SceneLight(scene)

    def shifts(self, motion: Floats) -> Floats:
        """(trial, step, axis): arcsec along y and x, of what `draw` gave."""
        return np.stack([motion[:, Y], motion[:, X]], axis=-1)

    def _unit_series(
        self, source: Source, axes: int, timing: Timing, seed: int, trials: Sequence[int]
    ) -> Floats:
        """(trial, axis, step), with zero mean, and unit variance as `rms_within` defines it."""

        def draw(steps: int) -> Floats:
            return realise(
                source,
                steps,
                timing.step_time,
                seed=seed,
                trials=trials,
                axes=axes,
                periodic=self.periodic,
            ).series

        if self.rms_within is None:
            return draw(timing.steps)
        window = max(round(self.rms_within / timing.step_time), 2)
        steps = max(timing.steps, window)
        series = draw(steps)
        windows = series[..., : steps // window * window].reshape(len(trials), axes, -1, window)
        rms = np.sqrt(windows.var(axis=-1).mean(axis=-1))
        series = series[..., : timing.steps] / rms[..., None]
        kept = _share_in_steps(source, timing.step_time, self.rms_within)
        return np.sqrt(kept) * (series - series.mean(axis=-1, keepdims=True))


def _share_in_steps(source: Source, step_time: float, seconds: float) -> float:
    """The share of the variance within so many `seconds` that is left in the means over steps."""
    parts = round(step_time / FINEST_STEP)
    if parts <= 1:
        return 1
    lags = autocovariance(spectrum_of(source), round(seconds / FINEST_STEP), FINEST_STEP)
    within_a_step = lags[0] - variance_of_mean(lags[:parts])
    return 1 - within_a_step
