"""`simulate`: a synthetic observation, with the truth behind it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from subnyquist.core import checks, paper
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import BATCH_VALUES
from subnyquist.core.errors import InputError, warn
from subnyquist.core.progress import showing, stage
from subnyquist.execution.foreoptics import folded_leak
from subnyquist.files.scenes import IndexLike, RegionLike, SceneLike, read_scene
from subnyquist.files.tables.modulation import read_modulation
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.observation.dataset import FRAME, assemble
from subnyquist.observation.plausibility import I_COLUMN
from subnyquist.options import (
    PixelLight,
    SceneMotion,
    SceneTurbulence,
    SceneView,
    SimulateOptions,
    given,
    keywords_of,
)
from subnyquist.physics.camera import Camera, duty_cycle
from subnyquist.physics.forward import Observed, observe
from subnyquist.physics.light import STANDARD_GRADIENT, LinearLight, beta_of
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
    trials = range(1 if options.trials is None else checks.whole("trials", options.trials))
    steps = trials.stop * nominal.steps
    checks.within("trials × steps", steps, checks.MAX_SIMULATED_STEPS)
    source = read_seeing(options.seeing, options.seeing_sample_time)
    _name_idle_options(options, is_recorded=isinstance(source, Recording))

    name = options.scheme or "flc_uniform"
    noise = options.noise or "additive"
    if options.modulation is None:
        scheme = scheme_named(name)
    else:
        name = "table"
        scheme = TableScheme(read_modulation(options.modulation, options.angle_unit))
    timing = scheme.camera_timing(nominal)
    with showing(options.progress):
        played = scheme.play(nominal, seed=seed, dwell=options.dwell)
    rows = with_hardware(played.rows[0], timing, options.settling_time, options.dead_time)
    snr = options.snr if options.snr == math.inf else checks.positive("snr", options.snr)
    photons = duty_cycle(options.dead_time, timing) * timing.per_exposure / nominal.per_exposure
    camera = Camera(timing, snr, noise, photons)
    with showing(options.progress), stage("light", steps) as advance:
        observation = _observed(_Run(rows, camera, source, seed, trials, advance), options)

    for setting, values in played.settings.items():
        attrs = {"units": "rad", "long_name": "modulator setting"}
        observation[setting] = ("step", values[0], attrs)
    observation.attrs = {
        "scheme": name,
        "seed": seed if seed < 2**63 else str(seed),
        "snr": float(snr),
        "noise": noise,
        **observation.attrs,
    }
    return observation.isel(trial=0) if options.trials is None else observation


def _refuse_conflicts(options: SimulateOptions) -> None:
    """One pixel, a scene in motion and a scene through turbulence each have their own options."""
    of_pixel = [*given(options, PixelLight), *["axes"] * (options.axes is not None)]
    of_motion = [*given(options, SceneMotion)]
    of_air = [*given(options, SceneTurbulence)]
    of_scene = [*given(options, SceneView), *of_motion, *of_air]
    of_motion += ["seeing"] * (options.seeing is not None) + ["periodic"] * bool(options.periodic)
    if options.scene is None and of_scene:
        raise InputError(f'{of_scene[0]} needs a scene, such as "sunspot"')
    if of_air and options.r0 is None:
        raise InputError(f"{of_air[0]} needs r0, the strength of the turbulence")
    if of_air and of_motion:
        raise InputError(f"give r0 or {of_motion[0]}, not both: r0 sets all of the seeing")
    if options.scene is not None and of_pixel:
        raise InputError(
            f"{of_pixel[0]} does not apply to a scene, which has its own Stokes "
            "parameters and gradients, and moves on two axes"
        )


def _name_idle_options(options: SimulateOptions, is_recorded: bool) -> None:
    if options.gradient is not None and options.axes != 2:
        warn("gradient is ignored: it needs two axes")
    if options.periodic and is_recorded and options.scene is None:
        warn("periodic is ignored: a recorded series never is")
    if options.seeing_sample_time and not is_recorded:
        warn("seeing_sample_time is ignored: it needs a seeing series")
    if options.angle_unit and options.modulation is None:
        warn("angle_unit is ignored: it needs a modulation table")


def _observed(run: "_Run", options: SimulateOptions) -> xr.Dataset:
    periodic: dict[str, Any] = {} if options.periodic is None else {"periodic": options.periodic}
    if options.scene is None:
        axes = 1 if options.axes is None else options.axes
        return _pixel(run, axes=axes, **given(options, PixelLight), **periodic)
    view = _View.of(run, options.scene, **given(options, SceneView))
    if options.r0 is not None:
        return _turbulent(run, view, **given(options, SceneTurbulence))
    return _shifted(run, view, **given(options, SceneMotion), **periodic)


@dataclass(frozen=True)
class _Run:
    """All that does not depend on the kind of light."""

    rows: Floats
    camera: Camera
    source: Source
    seed: int
    trials: range
    advance: Callable[[int], object]

    def observation(self, seen: Observed, pixels: xr.DataArray) -> xr.Dataset:
        """`pixels` has the dimensions and coordinates of one trial's frame."""
        dims = ("trial", *pixels.dims, *FRAME)
        shape = (len(seen.counts), *pixels.shape, -1, 2)
        counts = xr.DataArray(seen.counts.reshape(shape), pixels.coords, dims, attrs=pixels.attrs)
        error = None
        if seen.error is not None and seen.error.ndim == 0:
            error = xr.DataArray(seen.error, attrs=pixels.attrs)
        elif seen.error is not None:
            error = counts.copy(data=seen.error.reshape(shape))
        observation = assemble(counts, self.rows, self.camera.timing.step_time, error)
        if self.rows.ndim == 2 and folded_leak(self.rows).any():
            observation["modulation"].attrs[I_COLUMN] = "transmission"
        return observation


def _pixel(
    run: _Run,
    *,
    stokes: Sequence[float] = paper.STOKES,
    beta: Sequence[float] = paper.BETA,
    axes: int,
    gradient: float = STANDARD_GRADIENT,
    periodic: bool = True,
) -> xr.Dataset:
    """The observation of one pixel whose light is linear in the motion, as in the paper."""
    checks.one_of("axes", axes, (1, 2))
    axes = int(axes)
    size = run.rows.shape[-1]
    timing = run.camera.timing
    seed = run.seed
    stokes = _vector("stokes", stokes, size)
    beta = _vector("beta", beta, size)
    checks.positive("Stokes I", stokes[0])
    gradient = checks.positive("gradient", gradient, or_zero=True)

    batches = []
    per_batch = max(BATCH_VALUES // timing.steps, 1)
    for start in run.trials[::per_batch]:
        trials = run.trials[start : start + per_batch]
        light = LinearLight.of(stokes, beta, axes=axes, gradient=gradient, seed=seed, trials=trials)
        series = realise(
            run.source,
            timing.steps,
            timing.step_time,
            seed=seed,
            trials=trials,
            axes=axes,
            periodic=periodic,
        ).series
        seen = observe(series, light, run.rows, run.camera, seed=seed, trials=trials)
        batch = run.observation(seen, xr.DataArray())
        batch["true_stokes"] = ("component", seen.stokes[0])
        batch["true_beta"] = ("component", np.array(beta), ONE)
        batch["true_seeing"] = (("trial", "step"), series[:, 0], ONE)
        if axes == 2:
            batch["true_beta"] = (("trial", "component"), beta_of(light.c[:, 0], seen.stokes), ONE)
        batches.append(batch)
        run.advance(len(trials) * timing.steps)
    observation = xr.concat(batches, "trial", "minimal", "minimal", "override", join="exact")
    return observation.assign_attrs(axes=axes)


@dataclass(frozen=True)
class _View:
    """The part of a scene that is observed."""

    maps: Scene
    pixels: xr.DataArray
    """Has the dimensions, coordinates and unit of one frame."""
    name: str

    @classmethod
    def of(
        cls,
        run: _Run,
        scene: SceneLike,
        region: RegionLike = None,
        wavelength_index: IndexLike = None,
        slit: bool = False,
    ) -> Self:
        """Read the scene, and refuse one that lacks a Stokes parameter or is too large."""
        maps, labels, name = read_scene(scene, region, wavelength_index, slit)
        if labels.sizes["component"] < run.rows.shape[-1]:
            raise InputError(f"{name}: it has no Stokes V, which this modulation measures")
        pixels = labels.isel(component=0, drop=True).drop_attrs(deep=False)
        pixels.attrs = {"units": labels.attrs["units"]} if "units" in labels.attrs else {}
        counts = 2 * len(run.trials) * pixels.size * run.camera.timing.exposures
        checks.within(f"the number of counts {SMALLER}", counts, MAX_SCENE_COUNTS)
        view = cls(maps, pixels, name)
        view.limit_work(run, MAX_SCENE_WORK)
        return view

    def limit_work(self, run: _Run, limit: int) -> None:
        work = len(run.trials) * self.pixels.size * run.camera.timing.steps
        checks.within(f"trials × pixels × steps {SMALLER}", work, limit)

    def observation(
        self, run: _Run, light: SceneLight, motion: Floats, shifts: Floats
    ) -> xr.Dataset:
        light = replace(light, advance=run.advance)
        seen = observe(motion, light, run.rows, run.camera, seed=run.seed, trials=run.trials)
        pixels = self.pixels
        observation = run.observation(seen, pixels).assign_coords(axis=["y", "x"])
        truth = seen.stokes.reshape(-1, *pixels.shape, run.rows.shape[-1])
        observation["true_stokes"] = (("trial", *pixels.dims, "component"), truth, pixels.attrs)
        observation["true_motion"] = (("trial", "step", "axis"), shifts, ARCSEC)
        return observation.assign_attrs(scene=self.name, motion=float(np.sqrt(np.mean(shifts**2))))


def _turbulent(run: _Run, view: _View, **conditions: Any) -> xr.Dataset:
    air = Turbulence(pixel=view.maps.pixel, **conditions)
    motion = air.draw(run.camera.timing, seed=run.seed, trials=run.trials)
    return view.observation(run, air.light(view.maps), motion, air.shifts(motion)).assign_attrs(
        r0=float(air.r0),
        aperture=float(air.aperture),
        ao_modes=int(air.ao_modes),
        wavelength_nm=float(air.wavelength_nm),
    )


def _shifted(
    run: _Run, view: _View, *, local_scale: float | None = None, **conditions: Any
) -> xr.Dataset:
    """The observation of a scene that the seeing shifts and blurs, and perhaps warps."""
    seeing = SceneSeeing(source=run.source, **conditions)
    timing = run.camera.timing
    if seeing.psf == 0 and conditions.get("blur"):
        raise InputError("blur varies the width of the psf, so it needs a psf above 0")
    if local_scale is not None and not seeing.local_motion:
        raise InputError("local_scale needs a local_motion above 0")

    warp = None
    attrs = {"psf": float(seeing.psf), "blur": float(seeing.blur)}
    if seeing.local_motion:
        view.limit_work(run, MAX_WARPED_WORK)
        side = max(view.maps.seen.shape[:2])
        checks.within("with local_motion, the region's side in pixels", side, MAX_WARPED_SIDE)
        scale = LOCAL_SCALE if local_scale is None else checks.positive("local_scale", local_scale)
        warp = view.maps.warp(scale)
        attrs |= {"local_motion": float(seeing.local_motion), "local_scale": scale}
    motion = seeing.draw(timing, seed=run.seed, trials=run.trials, warp=warp)
    observation = view.observation(run, SceneLight(view.maps, warp), motion, seeing.shifts(motion))
    observation["true_blur"] = (("trial", "step"), motion[:, WIDTH], ARCSEC)
    if warp is not None:
        modes = motion[:, LOCAL].reshape(len(motion), -1, timing.exposures, timing.per_exposure)
        field = warp.field(np.swapaxes(modes.mean(axis=-1), 1, 2))[..., [Y, X]]
        local = xr.Variable(("trial", "exposure", "y", "x", "axis"), field, ARCSEC)
        local = local.transpose("trial", "y", "x", ...)
        observation["true_local_motion"] = local if "x" in view.pixels.dims else local.isel(x=0)
    return observation.assign_attrs(attrs)


def _vector(name: str, values: Sequence[float], size: int) -> list[float]:
    try:
        vector = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r}") from None
    if vector.shape not in ((size,), (4,)) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be {size} finite numbers, not {values!r}")
    return vector[:size].tolist()
