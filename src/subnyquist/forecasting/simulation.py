"""The errors of each scheme and method, from a simulated stretch of the observation.

A residual r is split as r = r₀ + (r − r₀), where r₀ is what least squares makes of the noise
alone. No unbiased method does better than r₀ on noise, so the two parts are uncorrelated:

    error² = photon_error² + seeing_error²,    seeing_error² = mean of (r − r₀)².

The photon part has a closed form, so only the seeing part carries the scatter of a simulation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.core.notices import warn
from subnyquist.core.progress import showing, stage
from subnyquist.core.seeds import stream
from subnyquist.demodulators.channels import Channels
from subnyquist.execution.batching import one_thread
from subnyquist.execution.parallel import ordered_map
from subnyquist.execution.trials import (
    Simulated,
    Trials,
    binned,
    mean_square,
    method_for,
    root_mean,
)
from subnyquist.forecasting import summary
from subnyquist.forecasting.detector import Detector
from subnyquist.forecasting.settings import LEAST_FRAMES, OF_AIR, OF_MOTION, ForecastSettings
from subnyquist.physics.camera import Camera
from subnyquist.physics.forward import Observed
from subnyquist.physics.modulator import both_beams, gate, settle
from subnyquist.physics.sampling import Chain
from subnyquist.physics.scene import Scene
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.schemes import Sampled, Scheme, Table, scheme_named
from subnyquist.physics.seeing import Recording, Source
from subnyquist.physics.spectrum import FINEST_STEP
from subnyquist.physics.timing import Timing
from subnyquist.physics.turbulence import Turbulence

POLARIZED = ("Q", "U", "V")
BINS = range(2, 17)
"""Pixels along each side of a bin, or along a slit."""

SIMULATED_FRAMES = (400, 1600)
SIMULATED_SECONDS = 2.0
"""A stretch has the first number of frames, or up to the second in order to last this long."""
FRAMES_PER_POINT = {"given": 1600, "swept": 700}
"""Over all realisations at one frame time, unless their number is set."""
STEPS_PER_FRAME = (4, 50)
SAMPLED_PIXELS = 8
"""A slow method gets this many of each field."""
RANDOM_STATES = {"held": 1_600, "every step": 20_000}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The settings, and what the files that they name hold."""

    settings: ForecastSettings
    scene: Scene
    source: Source
    modulation: Floats | None = None

    @cached_property
    def detector(self) -> Detector:
        return Detector.over(self.scene, self.settings.pixel_size, slit=self.settings.slit)

    @cached_property
    def seeing(self) -> SceneSeeing | Turbulence:
        if self.settings.r0:
            return Turbulence(**self.settings.given(*OF_AIR), pixel=self.scene.pixel)
        return SceneSeeing(**self.settings.given(*OF_MOTION), source=self.source, rms_within=1.0)

    @cached_property
    def schemes(self) -> dict[str, Scheme]:
        own = {} if self.modulation is None else {Table.name: Table(self.modulation)}
        seed = self.settings.seed
        return own | {name: _drawn_once(scheme_named(name), seed) for name in self.settings.schemes}


def run(inputs: Inputs, jobs: int = 1) -> xr.Dataset:
    """The forecast: every scheme in one pixel, and then the headline's scheme in bins."""
    forecast = summary.summarise(unbinned(inputs, jobs), inputs.settings)
    scheme = summary.headline(forecast)["scheme"].item()
    return summary.with_bins(forecast, binned_seeing(inputs, scheme, jobs))


def unbinned(inputs: Inputs, jobs: int = 1) -> xr.Dataset:
    """One pixel's errors, by scheme, frame time, method and component."""
    settings, times = inputs.settings, inputs.settings.swept_frame_times()
    _check(inputs)
    points = []
    for time, found in zip(times, _realise(_every_scheme, inputs, times, jobs), strict=True):
        photon, efficiency, seeing, motion = map(np.array, zip(*found, strict=True))
        seeing_error, scatter = root_mean(seeing)
        by_method = ("scheme", "demodulator", "component")
        variables = {
            "photon_error": (("scheme", "component"), root_mean(photon)[0]),
            "efficiency": (("scheme", "component"), efficiency.mean(axis=0)),
            "seeing_error": (by_method, seeing_error),
            "seeing_scatter": (by_method, scatter),
        }
        coords = {
            "frame_time": time,
            "simulated_frames": _timing(inputs, time).exposures,
            "realisations": len(found),
            "motion": math.sqrt(motion.mean()),
        }
        points.append(xr.Dataset(variables, coords))
    forecast = xr.concat(points, "frame_time", "all", "all", "equals", join="exact")
    return (
        forecast.transpose("scheme", ...)
        .assign_coords(
            scheme=list(inputs.schemes),
            demodulator=settings.methods,
            component=list(POLARIZED),
            settles=("scheme", [scheme.settles for scheme in inputs.schemes.values()]),
            sampled=("demodulator", [method_for(name).slow for name in settings.methods]),
        )
        .assign_attrs(pixel_size=list(inputs.detector.pixel), field=list(inputs.detector.shape))
    )


def binned_seeing(inputs: Inputs, scheme: str, jobs: int = 1) -> xr.DataArray:
    """The seeing's part for one scheme at the given frame time, if the counts are binned first."""
    [squares] = _realise(partial(_every_bin, scheme), inputs, [inputs.settings.frame_time], jobs)
    coords = {"demodulator": inputs.settings.methods, "bin": BINS, "component": list(POLARIZED)}
    return xr.DataArray(root_mean(np.array(squares))[0], coords)


def _check(inputs: Inputs) -> None:
    """Refuse bad input before the slow work."""
    settings, components = inputs.settings, inputs.detector.scene.stokes.shape[-1]
    for frame_time in settings.frame_times or ():
        if reason := settings.past_the_camera(frame_time):
            warn(f"the frame time of {frame_time:g} s is left out: it {reason}")
    timings = [_timing(inputs, time) for time in settings.swept_frame_times()]
    for timing in timings:
        if isinstance(inputs.seeing, Turbulence):
            inputs.seeing.check(timing)
        else:
            inputs.seeing.draw(timing, seed=settings.seed, trials=[0])
    for (name, scheme), timing in product(inputs.schemes.items(), timings):
        with naming(settings.modulation if name == Table.name else f"the scheme {name}"):
            rows = _rows(scheme, timing, settings, 0)
            if rows.shape[-1] > components:
                raise InputError(f"it measures Stokes V, which {settings.scene} does not have")
            Channels(rows, timing).require(1, "linear")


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
    rows = settle(rows / rows[..., 0].mean(), settling_time, timing.step_time)
    return gate(rows, settings.dead_time, timing, dead_first=settings.switch_in_readout)


@dataclass(frozen=True, eq=False)
class _Realisation:
    """One draw of the seeing and of the field's place, at one frame time."""

    inputs: Inputs
    frame_time: float
    number: int

    @property
    def camera(self) -> Camera:
        settings, timing = self.inputs.settings, _timing(self.inputs, self.frame_time)
        electrons = settings.electrons_at(self.frame_time)
        return Camera.of_electrons(timing, electrons, settings.read_noise)

    @property
    def share(self) -> float:
        """Of the observation. Its stretches have independent errors, so their variances average."""
        return self.camera.timing.exposures / self.inputs.settings.frames(self.frame_time)

    def draw(self, shape: tuple[int, int]) -> Trials:
        seed, seeing = self.inputs.settings.seed, self.inputs.seeing
        motion = seeing.draw(self.camera.timing, seed=seed, trials=[self.number])
        place = stream(seed, "forecast", "place", self.number)
        return Trials(motion, self.inputs.detector.light(place, seeing, shape), seed, [self.number])

    def observe(self, trials: Trials, scheme: str) -> Simulated:
        settings, timing = self.inputs.settings, self.camera.timing
        rows = _rows(self.inputs.schemes[scheme], timing, settings, self.number)
        return next(trials.observe(rows, self.camera))

    def seeing_variance(
        self, simulated: Simulated, method: str, scored: dict[str, slice]
    ) -> Floats:
        """Of Q, U and V over the whole observation, in the pixels that are `scored`."""
        # The whole field moves as one, so the shared method need not search for the best patch.
        options = {"patch": simulated.seen.counts.shape[1:3]} if method == "shared" else {}
        solver = method_for(method, None, reject_outliers=False, **options)
        excess = simulated.errors(None if method == "linear" else solver, SAMPLED_PIXELS)["excess"]
        return self.share * _polarized(mean_square(excess.isel(scored, missing_dims="ignore")))


def _realise(
    work: Callable[[_Realisation], Any], inputs: Inputs, frame_times: list[float], jobs: int
) -> list[list[Any]]:
    """What `work` makes of each realisation, by frame time."""
    settings, tasks = inputs.settings, []
    for time in frame_times:
        cost = _timing(inputs, time).exposures * math.sqrt(math.prod(inputs.detector.samples))
        budget = FRAMES_PER_POINT["given" if time == settings.frame_time else "swept"]
        count = settings.realisations or int(np.clip(round(budget / cost), 2, 12))
        tasks += [_Realisation(inputs, time, number) for number in range(count)]
    found: dict[float, list[Any]] = {time: [] for time in frame_times}
    steps = sum(task.camera.timing.steps for task in tasks)
    with stage("forecast", steps) as advance, showing(False):
        for task, result in zip(tasks, ordered_map(work, tasks, jobs), strict=True):
            found[task.frame_time].append(result)
            advance(task.camera.timing.steps)
    return list(found.values())


def _every_scheme(realisation: _Realisation) -> tuple[Floats, Floats, Floats, float]:
    """The photons' variance, the efficiencies, the seeing's variance, and that of the motion."""
    inputs, camera = realisation.inputs, realisation.camera
    weights, seeing = [], []
    with one_thread():
        trials = realisation.draw(inputs.detector.shape)
        for scheme in inputs.schemes:
            simulated, methods = realisation.observe(trials, scheme), inputs.settings.methods
            weights.append(_polarized(np.sum(simulated.inverse**2, axis=1)))
            with naming(f"the scheme {scheme}"):
                seeing.append([realisation.seeing_variance(simulated, own, {}) for own in methods])
    photon = realisation.share * (1 + camera.read_variance) / camera.snr**2 * np.array(weights)
    efficiency = (2 * camera.timing.exposures * np.array(weights)) ** -0.5
    motion = inputs.seeing.shifts(trials.motion).var(axis=1).mean()
    return photon, efficiency, np.array(seeing), motion


def _every_bin(scheme: str, realisation: _Realisation) -> Floats:
    """The seeing's variance by method, bin and component. Slow methods only if all are slow."""
    detector, methods = realisation.inputs.detector, realisation.inputs.settings.methods
    fast = [name for name in methods if not method_for(name).slow]
    variance = np.full((len(methods), len(BINS), len(POLARIZED)), np.nan)
    with one_thread():
        extended = realisation.draw(detector.for_bins(BINS[-1] if "shared" in fast else 1))
        simulated = realisation.observe(extended, scheme)
        for index, side in enumerate(BINS):
            sides = (side, 1 if detector.shape[1] == 1 else side)
            height, width = np.floor_divide(detector.shape, sides)
            if height and width:
                bins = _in_bins(simulated, detector.for_bins(side), sides)
                for name in fast or methods:
                    scored = {"y": slice(height), "x": slice(width)}
                    found = realisation.seeing_variance(bins, name, scored)
                    variance[methods.index(name), index] = found
    return variance


def _in_bins(simulated: Simulated, shape: tuple[int, int], sides: tuple[int, int]) -> Simulated:
    """The first pixels, of `shape`, averaged before they are solved, as by `demodulate --bin`."""
    part = np.s_[:, : shape[0], : shape[1]]
    counts, error, signal, stokes = (np.asarray(own)[part] for own in simulated.seen)
    error = np.sqrt(binned(error**2, *sides) / math.prod(sides))
    counts, signal, stokes = (binned(own, *sides) for own in (counts, signal, stokes))
    return replace(simulated, seen=Observed(counts, error, signal, stokes))


def _polarized(values: Floats) -> Floats:
    """Q, U and V from (component,); NaN for a V that is not measured."""
    return np.append(values, np.nan)[1:4]
