"""The errors of each scheme and method, from a simulated stretch of the observation.

A residual r is split as r = r₀ + (r − r₀), where r₀ is what least squares makes of the noise
alone. No unbiased method does better than r₀ on noise, so the two parts are uncorrelated:

    error² = photon_error² + seeing_error²,    seeing_error² = mean of (r − r₀)².

The photon part has a closed form, so only the seeing part carries the scatter of a simulation.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats, Ints
from subnyquist.core.blocks import whole
from subnyquist.core.errors import InputError, naming
from subnyquist.core.progress import showing, stage
from subnyquist.core.seeds import stream
from subnyquist.demodulators.channels import Channels
from subnyquist.execution import binning
from subnyquist.execution.parallel import ordered_map
from subnyquist.execution.pieces import Piece
from subnyquist.execution.scores import binned, mean_square, root_mean
from subnyquist.execution.solving import one_thread
from subnyquist.execution.trials import Simulated, Trials, method_for
from subnyquist.forecasting import summary
from subnyquist.forecasting.detector import Detector
from subnyquist.forecasting.settings import LEAST_FRAMES, OF_AIR, OF_MOTION, ForecastSettings
from subnyquist.physics.camera import Camera
from subnyquist.physics.forward import Observed
from subnyquist.physics.modulator import both_beams, with_hardware
from subnyquist.physics.sampling import Chain
from subnyquist.physics.scene import Scene
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.schemes import Sampled, Scheme, TableScheme, scheme_named
from subnyquist.physics.seeing import Recording, Source
from subnyquist.physics.spectrum import FINEST_STEP
from subnyquist.physics.timing import Timing
from subnyquist.physics.turbulence import Turbulence

POLARIZED = ["Q", "U", "V"]
BY_SCHEME = ("scheme", "component")
BINS = range(1, 17)
"""The sizes of bin that are tried, in pixels along each side or along a slit."""

SIMULATED_FRAMES = (400, 1600)
SIMULATED_SECONDS = 2.0
"""A stretch has the first number of frames, or up to the second in order to last this long."""
GIVEN_BUDGET = 1600
SWEPT_BUDGET = 700
"""The frames that are simulated at the user's frame time and at each other one, unless the number
of realisations is set."""
STEPS_PER_FRAME = (4, 50)
"""The least and the most. Between them, a step is `FINEST_STEP` long."""
SAMPLED_PIXELS = 8
"""A slow method gets this many of each field."""
HELD_STATES = 1_600
FAST_STATES = 20_000
"""The states that are drawn for a random scheme which holds each for a frame, or for one step."""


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

    @property
    def schemes(self) -> dict[str, Scheme]:
        """Not cached, since some cannot be pickled for a worker."""
        users = {} if self.modulation is None else {TableScheme.name: TableScheme(self.modulation)}
        return users | {name: scheme_named(name) for name in self.settings.schemes}

    @cached_property
    def random_states(self) -> dict[str, Floats]:
        """By scheme. A Markov chain takes seconds, so each realisation plays a part of one run."""
        states = {}
        for name, scheme in self.schemes.items():
            if isinstance(scheme, Sampled):
                count = HELD_STATES if scheme.held else FAST_STATES
                rng = stream(self.settings.seed, "modulation", name)
                states[name] = scheme.states((1, count), rng, Chain()).rows[0]
        return states


@dataclass(frozen=True, eq=False)
class _Realisation:
    """One draw of the seeing, of the states and of the field's place, at one frame time."""

    inputs: Inputs
    frame_time: float
    number: int = 0

    @cached_property
    def timing(self) -> Timing:
        """The stretch that is simulated."""
        frame_time = self.frame_time
        source = self.inputs.source
        wanted = np.clip(math.ceil(SIMULATED_SECONDS / frame_time), *SIMULATED_FRAMES)
        frames = min(self.inputs.settings.frames(frame_time), int(wanted))
        if isinstance(source, Recording):
            seconds = source.motion.shape[1] * source.sample_time
            frames = min(frames, math.floor(seconds / frame_time + 1e-9))
            if frames < LEAST_FRAMES or seconds < 1:
                raise InputError(
                    f"the seeing series lasts {seconds:g} s; a forecast needs a second or more, "
                    f"and {LEAST_FRAMES} frames of {frame_time:g} s"
                )
        steps = int(np.clip(round(frame_time / FINEST_STEP), *STEPS_PER_FRAME))
        return Timing(frame_time / steps, steps, frames)

    @property
    def camera(self) -> Camera:
        settings = self.inputs.settings
        electrons = settings.electrons_at(self.frame_time)
        return Camera.of_electrons(self.timing, electrons, settings.read_noise)

    @property
    def share(self) -> float:
        """Of the observation. Its stretches have independent errors, so their variances average."""
        return self.timing.exposures / self.inputs.settings.frames(self.frame_time)

    def rows(self, name: str) -> Floats:
        """A scheme's rows as they act, (step, beam, component), with a throughput of 1."""
        settings = self.inputs.settings
        scheme = self.inputs.schemes[name]
        timing = self.timing
        rng = stream(settings.seed, "forecast", "states", self.number)
        if isinstance(scheme, TableScheme):
            scheme = TableScheme(scheme.rows, timing.per_exposure)
        elif isinstance(scheme, Sampled):
            states = self.inputs.random_states[name]
            rolled = np.roll(states, rng.integers(len(states)), axis=0)
            scheme = TableScheme(rolled, scheme.dwell(timing))
        rows = both_beams(scheme.play(timing, seed=int(rng.integers(2**32))).rows[0])
        settling_time = settings.settling_time if scheme.settles else 0.0
        return with_hardware(
            rows / rows[..., 0].mean(),
            timing,
            settling_time,
            settings.dead_time,
            dead_first=settings.switch_in_readout,
        )

    def draw(self, shape: Ints) -> Trials:
        """The light on a field of this `shape`, and its seeing."""
        inputs = self.inputs
        seed = inputs.settings.seed
        motion = inputs.seeing.draw(self.timing, seed=seed, trials=[self.number])
        place = stream(seed, "forecast", "place", self.number)
        light = inputs.detector.light(place, inputs.seeing, shape)
        return Trials(motion, light, seed, [self.number])

    def crosstalk(self, simulated: Simulated, method: str) -> xr.DataArray:
        """r − r₀ in each pixel, scaled to the whole observation."""
        # The whole field moves as one, so it is one patch for the shared method.
        options = {"patch": simulated.seen.counts.shape[1:3]} if method == "shared" else {}
        solver = method_for(method, None, reject_outliers=False, **options)
        return math.sqrt(self.share) * simulated.errors(solver, SAMPLED_PIXELS)["excess"]


def run(inputs: Inputs, jobs: int = 1) -> xr.Dataset:
    """The forecast: every scheme, and then the headline's with its counts binned first."""
    forecast = every_scheme(inputs, jobs)
    work = partial(_prebinned, summary.headline(forecast)["scheme"].item())
    [variances] = _realise(work, inputs, [inputs.settings.frame_time], jobs).values()
    return summary.with_prebinned(forecast, np.sqrt(np.mean(variances, axis=0)))


def every_scheme(inputs: Inputs, jobs: int = 1) -> xr.Dataset:
    """The errors by scheme, frame time, method, bin and component."""
    settings = inputs.settings
    points = []
    for time, found in _realise(_compare, inputs, settings.swept_frame_times(), jobs).items():
        photon, efficiency, seeing, motion = map(np.array, zip(*found, strict=True))
        seeing_error, scatter = root_mean(seeing)
        variables = {
            "photon_error": (BY_SCHEME, root_mean(photon)[0]),
            "efficiency": (BY_SCHEME, efficiency.mean(axis=0)),
            "binned_seeing_error": (("scheme", *summary.BY_BIN), seeing_error),
            "seeing_scatter": (("scheme", "demodulator", "component"), scatter[:, :, 0]),
        }
        coords = {
            "frame_time": time,
            "simulated_frames": _Realisation(inputs, time).timing.exposures,
            "realisations": len(found),
            "motion": math.sqrt(motion.mean()),
        }
        points.append(xr.Dataset(variables, coords))
    forecast = xr.concat(points, "frame_time", "all", "all").assign_coords(
        scheme=list(inputs.schemes),
        demodulator=settings.methods,
        bin=BINS,
        component=POLARIZED,
        settles=("scheme", [scheme.settles for scheme in inputs.schemes.values()]),
        sampled=("demodulator", [method_for(name).slow for name in settings.methods]),
    )
    detector = inputs.detector
    forecast.attrs = {"pixel_size": detector.pixel.tolist(), "field": detector.shape.tolist()}
    return summary.summarise(forecast.transpose("scheme", ...), settings)


def _realise(
    work: Callable[[_Realisation], Any], inputs: Inputs, frame_times: list[float], jobs: int
) -> dict[float, list[Any]]:
    """What `work` makes of each realisation, by frame time."""
    settings = inputs.settings
    tasks = []
    for time in frame_times:
        first = _Realisation(inputs, time)
        _check(first)
        cost = first.timing.exposures * math.sqrt(inputs.detector.samples.prod())
        budget = GIVEN_BUDGET if time == settings.frame_time else SWEPT_BUDGET
        count = settings.realisations or np.clip(round(budget / cost), 2, 12)
        tasks += [_Realisation(inputs, time, number) for number in range(count)]
    found = defaultdict(list)
    with stage("forecast", len(tasks), "realisations") as advance, showing(False):
        for task, result in zip(tasks, ordered_map(work, tasks, jobs), strict=True):
            found[task.frame_time].append(result)
            advance(1)
    return found


def _check(realisation: _Realisation) -> None:
    """Refuse, before the slow work, what cannot be simulated or solved at this frame time."""
    inputs = realisation.inputs
    settings = inputs.settings
    timing = realisation.timing
    if isinstance(inputs.seeing, Turbulence):
        inputs.seeing.check(timing)
    for name in inputs.schemes:
        with naming(settings.modulation if name == TableScheme.name else f"the scheme {name}"):
            rows = realisation.rows(name)
            if rows.shape[-1] > inputs.scene.stokes.shape[-1]:
                raise InputError(f"it measures Stokes V, which {settings.scene} does not have")
            Channels(rows, timing).require(method_for("linear"))


def _compare(realisation: _Realisation) -> tuple[Floats, Floats, list, float]:
    """One realisation's results for every scheme.

    They are the photons' variance and the efficiency (scheme, component), the seeing's variance
    (scheme, method, bin, component), and the variance of the image's motion.
    """
    inputs = realisation.inputs
    camera = realisation.camera
    weights = []
    seeing = []
    with one_thread():
        trials = realisation.draw(inputs.detector.shape)
        for scheme in inputs.schemes:
            [simulated] = trials.observe(realisation.rows(scheme), camera)
            weights.append(_polarized(np.sum(simulated.inverse**2, axis=1)))
            with naming(f"the scheme {scheme}"):
                maps = [realisation.crosstalk(simulated, name) for name in inputs.settings.methods]
            seeing.append(
                [[_polarized(mean_square(crosstalk, side)) for side in BINS] for crosstalk in maps]
            )
    photon = realisation.share * (1 + camera.read_variance) / camera.snr**2 * np.array(weights)
    efficiency = (2 * camera.timing.exposures * np.array(weights)) ** -0.5
    motion = inputs.seeing.shifts(trials.motion).var(axis=1).mean()
    return photon, efficiency, seeing, motion


def _prebinned(scheme: str, realisation: _Realisation) -> Floats:
    """The seeing's variance by method, bin and component. Slow methods only if all are slow."""
    detector = realisation.inputs.detector
    methods = realisation.inputs.settings.methods
    fast = [name for name in methods if not method_for(name).slow]
    variance = np.full((len(methods), len(BINS), len(POLARIZED)), np.nan)
    with one_thread():
        extended = detector.for_bins(BINS[-1] if "shared" in fast else 1)
        [simulated] = realisation.draw(extended).observe(
            realisation.rows(scheme), realisation.camera
        )
        for side in BINS[1:]:
            sides = detector.bin_shape(side)
            height, width = detector.shape // sides
            if not (height and width):
                break
            bins = _in_bins(simulated, np.minimum(extended, detector.for_bins(side)), sides)
            for name in fast or methods:
                maps = realisation.crosstalk(bins, name)
                field = maps.isel(y=slice(height), x=slice(width), missing_dims="ignore")
                variance[methods.index(name), BINS.index(side)] = _polarized(mean_square(field))
    return variance


def _in_bins(simulated: Simulated, shape: Ints, sides: Ints) -> Simulated:
    """The first pixels, of `shape`, binned by the code of `demodulate --bin`, and their truth."""
    bins = shape // sides
    height, width = bins * sides
    counts, error, signal, stokes = (
        np.asarray(each)[:, :height, :width] for each in simulated.seen
    )
    pixels = Piece(whole([1, *bins]), counts, error)
    method = method_for("linear", reject_outliers=False)  # simulated counts have no outliers
    rows = binning.binned(method, Channels(simulated.rows, simulated.timing), (1, *sides), pixels)
    piece = Piece.of_rows(pixels.box, rows)
    seen = Observed(piece.counts, piece.error, binned(signal, *sides), binned(stokes, *sides))
    return replace(simulated, seen=seen)


def _polarized(values: Floats) -> Floats:
    """Q, U and V from (component,); NaN for a V that is not measured."""
    return np.append(values, np.nan)[1:4]
