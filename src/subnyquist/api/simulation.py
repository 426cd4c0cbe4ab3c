"""`simulate`: a synthetic observation, with the truth behind it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core import checks, paper
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import BATCH_VALUES
from subnyquist.core.errors import InputError, naming, warn
from subnyquist.core.progress import showing, stage, tracked
from subnyquist.execution.foreoptics import folded_leak
from subnyquist.files.scenes import read_scene
from subnyquist.files.tables.modulation import read_modulation
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.observation.dataset import FRAME, assemble
from subnyquist.observation.plausibility import I_COLUMN
from subnyquist.options import (
    OnePixel,
    OwnSeeing,
    SceneMotion,
    SceneTurbulence,
    SceneView,
    SimulateOptions,
    given,
    keywords_of,
)
from subnyquist.physics.camera import Camera, duty_cycle
from subnyquist.physics.forward import observe
from subnyquist.physics.light import STANDARD_GRADIENT, Light, LinearLight, beta_of
from subnyquist.physics.modulator import with_hardware
from subnyquist.physics.scene import LOCAL, WIDTH, Scene, SceneLight, X, Y
from subnyquist.physics.scene_seeing import LOCAL_SCALE, SceneSeeing
from subnyquist.physics.schemes import TableScheme, scheme_named
from subnyquist.physics.seeing import Recording, Source, realise
from subnyquist.physics.timing import Timing
from subnyquist.physics.turbulence import Turbulence

MAX_SCENE_COUNTS = 250_000_000
"""They take 2 GB."""
MAX_SCENE_WORK = 20_000_000_000  # trials × pixels × steps
MAX_WARPED_WORK = 1_000_000_000
"""The limit is lower with local motion, which takes twenty times as long as shift and blur."""
MAX_WARPED_SIDE = 2_048
"""A warp needs the eigenvectors of a matrix whose side is the region's, in pixels."""
SMALLER = "(choose a region, or fewer wavelengths)"

ONE = {"units": "1"}
ARCSEC = {"units": "arcsec"}
SETTING = {"units": "rad", "long_name": "modulator setting"}
SHIFTS = ("trial", "step", "axis")

Drawn = tuple[SceneLight, Floats, xr.Dataset]
"""A scene's light, the motion that it takes, and the variables that record that seeing."""


@keywords_of(SimulateOptions)
def simulate(**keywords: Any) -> xr.Dataset:
    """Simulate an observation. The defaults are the paper's; times are in seconds.

    The light is either one pixel that is linear in the motion, or a `scene`, whose model is in
    docs/scenes.md. The truth is in the variables whose names begin with `true_`.
    """
    options = SimulateOptions(**keywords)
    _refuse_conflicts(options)
    nominal = Timing.from_seconds(
        duration=options.duration, step_time=options.step_time, exposure_time=options.exposure_time
    )
    seed = checks.whole("seed", options.seed, least=0)
    trials = 1 if options.trials is None else checks.whole("trials", options.trials)
    checks.within("trials × steps", trials * nominal.steps, checks.MAX_SIMULATED_STEPS)
    source = read_seeing(options.seeing, options.seeing_sample_time)
    _name_idle_options(options, is_recorded=isinstance(source, Recording))

    if options.modulation is None:
        name = options.scheme or "flc_uniform"
        scheme = scheme_named(name)
    else:
        name = "table"
        scheme = TableScheme(read_modulation(options.modulation, options.angle_unit))
    timing = scheme.camera_timing(nominal)
    snr = math.inf if options.snr == math.inf else checks.positive("snr", options.snr)
    photons = duty_cycle(options.dead_time, timing) * timing.per_exposure / nominal.per_exposure
    camera = Camera(timing, snr, options.noise or "additive", photons)
    with showing(options.progress):
        played = scheme.play(nominal, seed=seed, dwell=options.dwell)
        settling_time = options.settling_time if scheme.settles else 0.0
        rows = with_hardware(played.rows[0], timing, settling_time, options.dead_time)
        run = _Run(rows, camera, source, seed, range(trials))
        if options.scene is None:
            periodic = options.periodic is None or options.periodic
            observation = _pixel(run, periodic, **given(options, OnePixel))
        else:
            observation = _scene(run, options)

    for setting, values in played.settings.items():
        observation[setting] = ("step", values[0], SETTING)
    stored_seed = seed if seed < 2**63 else str(seed)  # NetCDF has no larger integers
    observation = observation.assign_attrs(
        scheme=name, seed=stored_seed, snr=snr, noise=camera.noise
    )
    return observation.isel(trial=0) if options.trials is None else observation


def _refuse_conflicts(options: SimulateOptions) -> None:
    """One pixel, a scene in motion and a scene through turbulence each have their own options."""
    if options.scene is None:
        for name in given(options, SceneView, SceneMotion, SceneTurbulence):
            raise InputError(f'{name} needs a scene, such as "sunspot"')
        return
    for name in given(options, OnePixel):
        raise InputError(
            f"{name} does not apply to a scene, which has its own Stokes parameters and "
            "gradients, and moves on two axes"
        )
    if options.r0 is None:
        for name in given(options, SceneTurbulence):
            raise InputError(f"{name} needs r0, the strength of the turbulence")
        return
    for name in given(options, SceneMotion, OwnSeeing):
        raise InputError(f"give r0 or {name}, not both: r0 sets all of the seeing")
    if options.periodic:
        raise InputError("give r0 or periodic, not both: turbulence is never periodic")


def _name_idle_options(options: SimulateOptions, is_recorded: bool) -> None:
    if options.gradient is not None and options.axes != 2:
        warn("gradient is ignored: it needs two axes")
    if options.periodic and is_recorded and options.scene is None:
        warn("periodic is ignored: a recorded series never is")
    if options.seeing_sample_time and not is_recorded:
        warn("seeing_sample_time is ignored: it needs a seeing series")
    if options.scheme and options.modulation is not None:
        warn("scheme is ignored: the modulation takes its place")
    if options.angle_unit and options.modulation is None:
        warn("angle_unit is ignored: it needs a modulation table")


@dataclass(frozen=True)
class _Run:
    """All that does not depend on the kind of light."""

    rows: Floats
    camera: Camera
    source: Source
    seed: int
    trials: range

    @property
    def draws(self) -> dict[str, Any]:
        """The keywords that fix a random draw."""
        return {"seed": self.seed, "trials": self.trials}

    def observe(self, motion: Floats, light: Light, pixels: xr.DataArray) -> xr.Dataset:
        """The observation of the `light`, and its `true_stokes`.

        `pixels` has the dimensions, the coordinates and the unit of one frame.
        """
        seen = observe(motion, light, self.rows, self.camera, **self.draws)
        pixels = pixels.expand_dims(trial=len(motion))

        def labelled(values: Floats, *inner: str) -> xr.DataArray:
            shaped = values.reshape(*pixels.shape, *values.shape[-len(inner) :])
            return xr.DataArray(shaped, pixels.coords, pixels.dims + inner, attrs=pixels.attrs)

        observation = assemble(
            labelled(seen.counts, *FRAME), self.rows, self.camera.timing.step_time
        )
        if seen.error is not None:
            uniform = ((), seen.error, pixels.attrs)
            observation["counts_error"] = (
                labelled(seen.error, *FRAME) if seen.error.ndim else uniform
            )
        observation["true_stokes"] = labelled(seen.stokes, "component")
        if self.rows.ndim == 2 and folded_leak(self.rows).any():
            observation["modulation"].attrs[I_COLUMN] = "transmission"
        return observation


def _pixel(
    run: _Run,
    periodic: bool,
    *,
    stokes: Sequence[float] = paper.STOKES,
    beta: Sequence[float] = paper.BETA,
    axes: int = 1,
    gradient: float = STANDARD_GRADIENT,
) -> xr.Dataset:
    """The observation of one pixel whose light is linear in the motion, as in the paper."""
    checks.one_of("axes", axes, (1, 2))
    axes = int(axes)
    stokes = _vector("stokes", stokes, run.rows.shape[-1])
    beta = _vector("beta", beta, len(stokes))
    checks.positive("Stokes I", stokes[0])
    checks.positive("gradient", gradient, or_zero=True)

    timing = run.camera.timing
    parts = []
    size = math.ceil(BATCH_VALUES / timing.steps)
    for start in tracked(run.trials[::size], "light"):
        batch = replace(run, trials=run.trials[start : start + size])
        light = LinearLight.of(stokes, beta, axes=axes, gradient=gradient, **batch.draws)
        series = realise(
            run.source, timing.steps, timing.step_time, axes=axes, periodic=periodic, **batch.draws
        ).series
        part = batch.observe(series, light, xr.DataArray())
        part["true_stokes"] = ("component", stokes)
        part["true_beta"] = ("component", beta, ONE)
        part["true_seeing"] = (("trial", "step"), series[:, 0], ONE)
        if axes == 2:
            part["true_beta"] = (("trial", "component"), beta_of(light.c[:, 0], light.stokes), ONE)
        parts.append(part)
    return xr.concat(parts, "trial", data_vars="minimal").assign_attrs(axes=axes)


def _vector(name: str, values: Sequence[float], size: int) -> list[float]:
    """I, Q, U and perhaps V. A V that the modulation does not measure is dropped."""
    with suppress(TypeError, ValueError):
        vector = np.asarray_chkfinite(values, float)
        if vector.shape in ((size,), (4,)):
            return vector[:size].tolist()
    raise InputError(f"{name} must be {size} finite numbers, not {values!r}")


def _scene(run: _Run, options: SimulateOptions) -> xr.Dataset:
    """The observation of a scene, which the seeing shifts and blurs, or which turbulence does."""
    maps, labels, name = read_scene(options.scene, **given(options, SceneView))
    pixels = labels.isel(component=0, drop=True)
    pixels.attrs = {"units": labels.attrs["units"]} if "units" in labels.attrs else {}
    timing = run.camera.timing
    steps = len(run.trials) * timing.steps
    counts = 2 * pixels.size * steps / timing.per_exposure
    checks.within(f"the number of counts {SMALLER}", counts, MAX_SCENE_COUNTS)
    limit = MAX_WARPED_WORK if options.local_motion else MAX_SCENE_WORK
    checks.within(f"trials × pixels × steps {SMALLER}", pixels.size * steps, limit)

    draw = _shifted if options.r0 is None else _turbulent
    light, motion, truth = draw(run, maps, options)
    with naming(name), stage("light", steps) as advance:
        observation = run.observe(motion, replace(light, advance=advance), pixels)
    if options.slit:
        truth = truth.isel(x=0, missing_dims="ignore")
    observation = observation.assign(truth).assign_coords(axis=["y", "x"])
    rms = np.sqrt(np.mean(truth["true_motion"].values ** 2))
    return observation.assign_attrs(truth.attrs, scene=name, motion=float(rms))


def _turbulent(run: _Run, maps: Scene, options: SimulateOptions) -> Drawn:
    air = Turbulence(pixel=maps.pixel, **given(options, SceneTurbulence))
    motion = air.draw(run.camera.timing, **run.draws)
    truth = xr.Dataset({"true_motion": (SHIFTS, air.shifts(motion), ARCSEC)})
    truth.attrs = {
        "r0": float(air.r0),
        "aperture": float(air.aperture),
        "ao_modes": int(air.ao_modes),
        "wavelength_nm": float(air.wavelength_nm),
    }
    return air.light(maps), motion, truth


def _shifted(run: _Run, maps: Scene, options: SimulateOptions) -> Drawn:
    """Seeing that shifts and blurs the `maps`, and perhaps warps them."""
    conditions = given(options, SceneMotion)
    scale = checks.positive("local_scale", conditions.pop("local_scale", LOCAL_SCALE))
    seeing = SceneSeeing(source=run.source, periodic=bool(options.periodic), **conditions)
    if options.blur and not seeing.psf:
        raise InputError("blur varies the width of the psf, so it needs a psf above 0")
    if options.local_scale and not seeing.local_motion:
        raise InputError("local_scale needs a local_motion above 0")

    warp = None
    if seeing.local_motion:
        side = max(maps.seen.shape[:2])
        checks.within("with local_motion, the region's side in pixels", side, MAX_WARPED_SIDE)
        warp = maps.warp(scale)
    timing = run.camera.timing
    motion = seeing.draw(timing, warp=warp, **run.draws)
    truth = xr.Dataset(attrs={"psf": float(seeing.psf), "blur": float(seeing.blur)})
    truth["true_motion"] = (SHIFTS, seeing.shifts(motion), ARCSEC)
    truth["true_blur"] = (("trial", "step"), motion[:, WIDTH], ARCSEC)
    if warp:
        modes = motion[:, LOCAL].reshape(len(motion), -1, timing.exposures, timing.per_exposure)
        field = warp.field(modes.mean(axis=-1).mT)[..., [Y, X]]
        dims = ("trial", "y", "x", "exposure", "axis")
        truth["true_local_motion"] = (dims, np.moveaxis(field, 1, 3), ARCSEC)
        truth.attrs |= {"local_motion": float(seeing.local_motion), "local_scale": scale}
    return SceneLight(maps, warp), motion, truth
