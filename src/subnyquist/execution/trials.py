"""Simulate and score: light is observed through the seeing, and a method's errors are measured.

A method sees only what a camera would have recorded. The truth is used to score it afterwards.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.seeds import stream
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.demodulators.methods import method_named
from subnyquist.execution.plan import apply
from subnyquist.execution.scores import against_truth
from subnyquist.observation.dataset import FRAME, Observation
from subnyquist.physics.camera import Camera
from subnyquist.physics.forward import Observed
from subnyquist.physics.light import Light
from subnyquist.physics.modulator import both_beams, by_exposure
from subnyquist.physics.seeing import Source, spectrum_of
from subnyquist.physics.timing import Timing

IMAGE = ("y", "x")


def method_for(name: str, source: Source | None = None, **options: Any) -> Method:
    """The method with its defaults. One that can use the spectrum of a user's seeing is told it."""
    kind = method_named(name)
    if source is not None and hasattr(kind, "seeing"):
        options["seeing"] = spectrum_of(source)
    return kind(keep_seeing=False, **options)


@dataclass(frozen=True, eq=False)
class Trials:
    """Light and realisations of its seeing, which serve every scheme, camera and method.

    The light is one pixel's, or an image's (y, x) at one wavelength.
    """

    motion: Floats
    light: Light
    seed: int
    numbers: Sequence[int]
    """The number of each trial in `motion`. With `seed` they fix the noise."""
    _true_frames: dict[tuple[Timing, int], Floats] = field(default_factory=dict, init=False)

    def observe(self, rows: Floats, *cameras: Camera) -> Iterator["Simulated"]:
        """What each of the `cameras` records behind the modulator's `rows`.

        The cameras must differ only in their noise, since the light is exposed once for all.
        """
        rows = both_beams(rows)
        exposed = self.light.expose(self.motion, by_exposure(rows, cameras[0].timing))
        for camera in cameras:
            recorded = camera.record(
                exposed.signal, self.light.intensity, seed=self.seed, trials=self.numbers
            )
            yield Simulated(self, rows, camera.timing, Observed(*recorded, *exposed))

    def true_frames(self, timing: Timing, components: int) -> Floats:
        """(trial, y, x, exposure, component): the Stokes vector, averaged over each exposure."""
        if (timing, components) not in self._true_frames:
            # Two exposures with ideal beams: the first pair sees I and Q, the second U and V.
            shape = (timing.exposures, timing.per_exposure, 2, components)
            pairs = [np.broadcast_to(rows, shape) for rows in np.split(np.eye(4, components), 2)]
            signals = [self.light.expose(self.motion, rows).signal for rows in pairs]
            self._true_frames[timing, components] = np.concatenate(signals, -1)[..., :components]
        return self._true_frames[timing, components]


@dataclass(frozen=True, eq=False)
class Simulated:
    """What one camera recorded of some `Trials`."""

    trials: Trials
    rows: Floats
    """(step, beam, component)"""
    timing: Timing
    seen: Observed

    @cached_property
    def inverse(self) -> Floats:
        """The matrix (component, exposure × beam) of plain least squares."""
        means = by_exposure(self.rows, self.timing).mean(axis=1)
        return np.linalg.pinv(means.reshape(-1, means.shape[-1]))

    def least_squares(self, counts: Floats) -> Floats:
        """The least-squares Stokes vectors (..., component) of `counts` (..., exposure, beam)."""
        return counts.reshape(*counts.shape[:-2], -1) @ self.inverse.T

    def errors(self, method: Method, sample: int | None = None) -> xr.Dataset:
        """The `method`'s errors by trial and pixel, in units of the light's mean I.

        They are those of `scores.against_truth`, with the result's `flag` and `usable`, and
        `excess`: the residual less what least squares makes of the noise alone. A slow method gets
        only a random `sample` of an image, and the dimension is then `pixel`. On the border of an
        alignment there is no truth, and so `residual` and `excess` are NaN.
        """
        seen = self.seen
        dims = ("trial", *IMAGE[: seen.counts.ndim - 3])
        where: tuple[Ints, ...] = ()
        if sample and method.slow and not method.register and "y" in dims:
            where = self._sample(sample)
            dims = ("trial", "pixel")
        counts = xr.DataArray(seen.counts[where], dims=(*dims, *FRAME))
        error = counts.copy(data=np.broadcast_to(np.asarray(seen.error), seen.counts.shape)[where])
        result = apply(method, Observation(counts, error, self.rows, self.timing))

        truth = seen.stokes[where]
        if method.register:
            frames = self.trials.true_frames(self.timing, truth.shape[-1])
            truth = np.array(list(map(aligned_truth, frames, result["frame_shift"].values)))
            truth[result["flag"] & Flag.BORDER > 0] = np.nan
        intensity = self.trials.light.intensity
        errors = against_truth(result, truth, intensity).drop_vars("component")
        from_noise = self.least_squares(counts.values - seen.signal[where]) / intensity
        errors["excess"] = errors["residual"] - from_noise
        return errors.assign(result[["flag", "usable"]])

    def _sample(self, size: int) -> tuple[Ints, ...]:
        """Indices (trial, pixel) along the trials, y and x: the same for every scheme and S/N."""
        shape = self.seen.counts.shape[1:3]
        trials = self.trials
        streams = (stream(trials.seed, "pixels", number) for number in trials.numbers)
        chosen = [rng.permutation(math.prod(shape))[:size] for rng in streams]
        return np.arange(len(chosen))[:, None], *np.unravel_index(chosen, shape)


def aligned_truth(frames: Floats, shifts: Floats) -> Floats:
    """The truth (y, x, ..., component) for one trial, from its `true_frames` and `frame_shift`.

    After alignment a method estimates the mean of the aligned frames. So the true frames pass
    through the same shifts, and the same interpolation, as the counts did.
    """
    from subnyquist.core.shifts import move  # SciPy's images are slow to import

    kept = np.flatnonzero(np.isfinite(shifts[:, 0]))
    return np.mean([move(frames[..., frame, :], shifts[frame]) for frame in kept], axis=0)
