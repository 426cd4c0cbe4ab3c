"""The errors of each scheme and method, from a simulated stretch of the observation.

A residual r is split as r = r₀ + (r − r₀), where r₀ is what least squares makes of the noise
alone. No unbiased method does better than r₀ on noise, so the two parts are uncorrelated:

    error² = photon_error² + seeing_error²,    seeing_error² = mean of (r − r₀)².

The photon part has a closed form, so only the seeing part carries the scatter of a simulation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.core.seeds import stream
from subnyquist.demodulators.channels import Channels
from subnyquist.execution import driver
from subnyquist.execution.parallel import ordered_map
from subnyquist.execution.trials import method_for
from subnyquist.forecasting.detector import Detector, binned
from subnyquist.forecasting.settings import LEAST_FRAMES, ForecastSettings
from subnyquist.observation.dataset import FRAME, Observation
from subnyquist.physics.camera import Camera
from subnyquist.physics.forward import Observed, observe
from subnyquist.physics.modulator import both_beams, by_exposure, with_hardware
from subnyquist.physics.sampling import Chain
from subnyquist.physics.scene import Scene, X, Y
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.schemes import Sampled, Scheme, Table, scheme_named
from subnyquist.physics.seeing import Recording, Source
from subnyquist.physics.spectrum import FINEST_STEP
from subnyquist.physics.timing import Timing

POLARIZED = ("Q", "U", "V")
BINS = (1, 2, 3, 4, 6, 8, 12, 16)
"""Pixels along each side of a bin, or along a slit."""

SIMULATED_FRAMES = (400, 1600)
SIMULATED_SECONDS = 2.0
"""A stretch has the first number of frames, or up to the second in order to last this long."""
FRAMES_PER_POINT = {"given": 1600, "swept": 700}
"""Over all realisations at one frame time, unless their number is set."""
STEPS_PER_FRAME = (4, 50)
WHOLE_FIELD = ("linear", "shared")
SAMPLED_PIXELS = 8
"""The other methods are slow and solve each pixel alone, so they get this many of each field."""
RANDOM_STATES = {"held": 1_600, "every step": 20_000}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The settings, and what the files that they name hold."""

    settings: ForecastSettings
    scene: Scene
    source: Source
    modulation: Floats | None = None

    @property
    def schemes(self) -> list[str]:
        return (
            self.settings.schemes
            if self.modulation is None
            else [Table.name, *self.settings.schemes]
        )

    @property
    def seeing(self) -> SceneSeeing:
        own = self.settings
        return SceneSeeing(
            motion=own.motion, psf=own.psf, blur=own.blur, source=self.source, rms_within=1.0
        )


def by_scheme(inputs: Inputs, jobs: int = 1) -> Iterator[xr.Dataset]:
    """Each of `inputs.schemes` in turn, for `summary.summarise`."""
    settings = inputs.settings
    detector = Detector.over(inputs.scene, settings.pixel_size, slit=settings.slit)
    for frame_time in settings.swept_frame_times():  # refuse bad input before the slow work
        timing = _timing(inputs, frame_time)
        inputs.seeing.draw(timing, seed=settings.seed, trials=[0])
        if inputs.modulation is not None:
            with naming(settings.modulation or "the modulation"):
                rows = _rows(Table(inputs.modulation), timing, settings, 0)
                Channels(rows, timing).require(1, "linear")
    return ordered_map(partial(_scheme, inputs, detector), inputs.schemes, jobs)


def _timing(inputs: Inputs, frame_time: float) -> Timing:
    """The stretch that is simulated."""
    wanted = int(np.clip(math.ceil(SIMULATED_SECONDS / frame_time), *SIMULATED_FRAMES))
    frames = min(inputs.settings.frames(frame_time), wanted)
    if isinstance(inputs.source, Recording):
        seconds = inputs.source.motion.shape[1] * inputs.source.sample_time
        frames = min(frames, math.floor(seconds / frame_time + 1e-9))
        if frames < LEAST_FRAMES or seconds < 1:
            raise InputError(
                f"the seeing series lasts {seconds:g} s; a forecast needs a second or more, and "
                f"{LEAST_FRAMES} frames of {frame_time:g} s"
            )
    steps = int(np.clip(round(frame_time / FINEST_STEP), *STEPS_PER_FRAME))
    return Timing(frame_time / steps, steps, frames)


def _scheme(inputs: Inputs, detector: Detector, name: str) -> xr.Dataset:
    settings = inputs.settings
    with threadpool_limits(1), naming(f"the scheme {name}"):
        if inputs.modulation is not None and name == Table.name:
            scheme: Scheme = Table(inputs.modulation)
        else:
            scheme = _drawn_once(scheme_named(name), settings.seed)
        points = [_point(inputs, detector, scheme, time) for time in settings.swept_frame_times()]
    return xr.concat(points, "frame_time", "all", "all", "equals", join="exact").assign_coords(
        scheme=name
    )


@dataclass(frozen=True, eq=False)
class _Pool(Table):
    """Random states, of which each realisation plays another part."""


def _drawn_once(scheme: Scheme, seed: int) -> Scheme:
    """A Markov chain takes seconds to run, so one run serves all frame times and realisations."""
    if not isinstance(scheme, Sampled):
        return scheme
    count = RANDOM_STATES["held" if scheme.held else "every step"]
    states = scheme.states((1, count), stream(seed, "modulation", scheme.name), Chain())
    return _Pool(states.rows[0], held=scheme.held)


def _rows(scheme: Scheme, timing: Timing, settings: ForecastSettings, trial: int) -> Floats:
    """The rows that act in one realisation, (step, beam, component), with a throughput of 1."""
    rng, dwell = stream(settings.seed, "forecast", "states", trial), None
    if isinstance(scheme, _Pool):
        dwell = timing.per_exposure if scheme.held else 1
        scheme = Table(np.roll(scheme.rows, rng.integers(len(scheme.rows)), axis=0))
    elif isinstance(scheme, Table):
        dwell = timing.per_exposure
    rows = both_beams(scheme.play(timing, seed=int(rng.integers(2**32)), dwell=dwell).rows[0])
    settling_time = settings.settling_time if scheme.settles else 0.0
    return with_hardware(rows / rows[..., 0].mean(), timing, settling_time, settings.dead_time)


def _point(inputs: Inputs, detector: Detector, scheme: Scheme, frame_time: float) -> xr.Dataset:
    settings, timing = inputs.settings, _timing(inputs, frame_time)
    camera = Camera.of_electrons(timing, settings.electrons_at(frame_time), settings.read_noise)
    cost = timing.exposures * math.sqrt(math.prod(detector.samples))
    budget = FRAMES_PER_POINT["given" if frame_time == settings.frame_time else "swept"]
    trials = settings.realisations or int(np.clip(round(budget / cost), 2, 12))
    photon = np.full((trials, len(POLARIZED)), np.nan)
    seeing = np.full((trials, len(settings.methods), len(BINS), len(POLARIZED)), np.nan)
    motion_variance = 0.0
    for trial in range(trials):
        rows = _rows(scheme, timing, settings, trial)
        if rows.shape[-1] > detector.scene.stokes.shape[-1]:
            raise InputError(f"it measures Stokes V, which {settings.scene} does not have")
        Channels(rows, timing).require(1, "linear")
        rng, measured = stream(settings.seed, "forecast", "place", trial), slice(rows.shape[-1] - 1)
        motion = inputs.seeing.draw(timing, seed=settings.seed, trials=[trial])
        seen = observe(
            motion, detector.light(rng), rows, camera, seed=settings.seed, trials=[trial]
        )
        motion_variance += np.mean(motion[:, [X, Y]] ** 2) / trials

        inverse = np.linalg.pinv(by_exposure(rows, timing).mean(axis=1).reshape(-1, rows.shape[-1]))
        frame_variance = (1 + camera.read_variance) / camera.snr**2
        photon[trial, measured] = frame_variance * (inverse[1:] ** 2).sum(axis=1)
        noise = (seen.counts - seen.signal).reshape(*detector.shape, -1)
        without_seeing = seen.stokes[0] + noise @ inverse.T
        sample = rng.permutation(math.prod(detector.shape))[:SAMPLED_PIXELS]
        for index, method in enumerate(settings.methods):
            if method == "linear":  # one product, which spares the checks of each pixel
                stokes = seen.counts.reshape(noise.shape) @ inverse.T
            else:
                stokes = _demodulate(method, seen, rows, timing, sample)
            excess = stokes - without_seeing
            squares = _mean_squares(excess[..., 1:] / detector.intensity, method, sample)
            seeing[trial, index, :, measured] = squares

    # Stretches of the observation have independent errors, so their variances average.
    share = timing.exposures / settings.frames(frame_time)
    return xr.Dataset(
        {
            "photon_error": ("component", np.sqrt(share * photon.mean(axis=0))),
            "binned_seeing_error": (
                ("demodulator", "bin", "component"),
                np.sqrt(share * seeing.mean(axis=0)),
            ),
            "seeing_scatter": (("demodulator", "component"), _scatter(share * seeing[:, :, 0])),
        },
        coords={
            "demodulator": settings.methods,
            "bin": list(BINS),
            "component": list(POLARIZED),
            "frame_time": frame_time,
            "simulated_frames": timing.exposures,
            "realisations": trials,
            "motion": math.sqrt(motion_variance),
        },
        attrs={"pixel_size": list(detector.pixel), "field": list(detector.shape)},
    )


def _scatter(squares: Floats) -> Floats:
    """The standard error of the root of the mean of `squares` (realisation, ...)."""
    if len(squares) == 1:
        return np.full(squares.shape[1:], np.nan)
    root = np.sqrt(np.maximum(squares.mean(axis=0), np.finfo(float).tiny))
    return squares.std(axis=0, ddof=1) / (2 * root * math.sqrt(len(squares)))


def _demodulate(
    method: str, seen: Observed, rows: Floats, timing: Timing, sample: np.ndarray
) -> Floats:
    """Stokes maps (y, x, component); NaN outside `sample` for a method not in `WHOLE_FIELD`."""
    assert seen.error is not None
    shape = seen.stokes.shape[1:]
    where: tuple[slice | np.ndarray, ...] = (slice(None), slice(None))
    dims: tuple[str, ...] = ("y", "x", *FRAME)
    if method not in WHOLE_FIELD:
        where, dims = np.unravel_index(sample, shape[:2]), ("pixel", *FRAME)
    counts, error = (xr.DataArray(each[0][where], dims=dims) for each in (seen.counts, seen.error))
    # The whole field moves as one, so the shared method need not search for the best patch.
    options = {"patch": shape[:2]} if method == "shared" else {}
    solver = method_for(method, None, reject_outliers=False, **options)
    stokes = np.full(shape, np.nan)
    stokes[where] = driver.apply(solver, Observation(counts, error, rows, timing))["stokes"].values
    return stokes


def _mean_squares(maps: Floats, method: str, sample: np.ndarray) -> Floats:
    """(bin, component) of `maps` (y, x, component); NaN for a bin that cannot be formed."""
    height, width, components = maps.shape
    squares = np.full((len(BINS), components), np.nan)
    if method not in WHOLE_FIELD:
        squares[0] = np.mean(maps.reshape(-1, components)[sample] ** 2, axis=0)
        return squares
    for index, side in enumerate(BINS):
        columns = 1 if width == 1 else side
        if side <= height and columns <= width:
            squares[index] = np.mean(binned(maps[None], side, columns) ** 2, axis=(0, 1, 2))
    return squares
