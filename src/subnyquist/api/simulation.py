"""`simulate`: a synthetic observation, with the truth behind it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from subnyquist.core import checks, paper
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import warn
from subnyquist.core.progress import showing, stage
from subnyquist.execution.foreoptics import I_COLUMN, folded_leak
from subnyquist.files.scenes import IndexLike, RegionLike, SceneLike, read_scene
from subnyquist.files.tables.modulation import ModulationLike, read_modulation
from subnyquist.files.tables.seeing import SeeingLike, read_seeing
from subnyquist.observation.dataset import FRAME, assemble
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
MAX_SCENE_WORK = 20_000_000_000  # trials × pixels × steps
MAX_WARPED_WORK = 1_000_000_000
MAX_WARPED_SIDE = 2_048
STEPS_PER_BATCH = 500_000
SMALLER = "(choose a region, or fewer wavelengths)"

ONE = {"units": "1"}
ARCSEC = {"units": "arcsec"}


def simulate(
    *,
    stokes: Sequence[float] | None = None,
    beta: Sequence[float] | None = None,
    snr: float = 1e3,
    noise: str = "additive",
    trials: int | None = None,
    seed: int = 0,
    duration: float = 1.0,
    step_time: float = 1e-3,
    exposure_time: float = 1e-2,
    scheme: str = "flc_uniform",
    modulation: ModulationLike | None = None,
    angle_unit: str | None = None,
    dwell: int | None = None,
    settling_time: float = 0.0,
    dead_time: float = 0.0,
    seeing: SeeingLike = None,
    seeing_sample_time: float | None = None,
    periodic: bool | None = None,
    axes: int | None = None,
    gradient: float | None = None,
    scene: SceneLike | None = None,
    region: RegionLike = None,
    wavelength_index: IndexLike = None,
    slit: bool = False,
    motion: float | None = None,
    psf: float | None = None,
    blur: float | None = None,
    local_motion: float | None = None,
    local_scale: float | None = None,
    r0: float | None = None,
    aperture: float | None = None,
    ao_modes: int | None = None,
    wavelength_nm: float | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate an observation. The defaults are the paper's; times are in seconds.

    The light is one pixel that is linear in the motion (`stokes`, `beta`, `axes`, `gradient`),
    or a `scene` (with the arguments that follow it). docs/scenes.md has that model.

    Args:
        stokes: I, Q, U, V averaged over the observation.
        beta: each parameter's rms relative change within 1 s, whatever the duration.
        snr: I over the noise of one beam in one exposure; `math.inf` for no noise. A scene's I
            is its mean over all that is observed.
        noise: "additive" or "photon".
        trials: adds a leading dimension `trial`. All trials share one modulation.
        scheme: a named modulation; see docs/config.md.
        modulation: in place of `scheme`, a table's path or an array of rows. One with a row for
            every step is played as it is; any other is a cycle, a row per exposure.
        angle_unit: "deg" or "rad", for a table of settings whose header does not say.
        dwell: steps for which each state is held, if not the scheme's own.
        settling_time: the modulator ramps between states in this time.
        dead_time: the camera is blind for this long at the end of each exposure.
        seeing: a table's path (spectrum or time series), or power over `frequency`.
        seeing_sample_time: of a series with no time column; 1 ms unless given.
        periodic: False cuts the seeing from a much longer series, as real seeing is. That is the
            default for a scene.
        axes: 2 adds a second axis of motion. β then applies to I only.
        gradient: with two axes, the length of (c_Q, c_U, c_V) on each, in units of I.
        scene: "sunspot", or stokes(y, x, [wavelength,] component) as a path or an xarray object.
        region: the rows and columns to observe, as two slices or as "106:138,206:238". The
            built-in scene also has "penumbra", "umbra" and "granulation".
        wavelength_index: the wavelengths to observe. One number leaves no such dimension.
        slit: observe only the middle column of the region.
        motion: arcsec rms on each axis within 1 s; 0.1, or a recorded series' own, unless given.
        psf: σ of the Gaussian blur in arcsec; 0.15 unless given.
        blur: the rms of log(σ / psf); 0.2 unless given.
        local_motion: arcsec rms on each axis of a displacement that varies over the field.
        local_scale: its correlation length in arcsec; 3 unless given.
        r0: Fried's parameter in metres at 500 nm. The scene is then seen through turbulence,
            in place of `seeing`, `motion`, `psf`, `blur` and `local_motion`.
        aperture: the telescope's diameter in metres; 1 unless given.
        ao_modes: Zernike modes that adaptive optics corrects, in Noll's order with piston; 0, the
            default, is none.
        wavelength_nm: at which the telescope observes; 617 unless given.
        progress: show a bar on stderr if the work takes more than two seconds.
    """
    of_pixel = _given(stokes=stokes, beta=beta, axes=axes, gradient=gradient)
    of_view = _given(region=region, wavelength_index=wavelength_index, slit=slit or None)
    of_shift = _given(
        motion=motion, psf=psf, blur=blur, local_motion=local_motion, local_scale=local_scale
    )
    of_air = _given(r0=r0, aperture=aperture, ao_modes=ao_modes, wavelength_nm=wavelength_nm)
    if scene is None and (of_scene := of_view | of_shift | of_air):
        raise InputError(f'{next(iter(of_scene))} needs a scene, such as "sunspot"')
    if of_air and r0 is None:
        raise InputError(f"{next(iter(of_air))} needs r0, the strength of the turbulence")
    if of_air and (other := of_shift | _given(seeing=seeing, periodic=periodic or None)):
        raise InputError(f"give r0 or {next(iter(other))}, not both: r0 sets all of the seeing")
    if scene is not None and of_pixel:
        raise InputError(
            f"{next(iter(of_pixel))} does not apply to a scene, which has its own Stokes "
            "parameters and gradients, and moves on two axes"
        )
    nominal = Timing.from_seconds(
        duration=duration, step_time=step_time, exposure_time=exposure_time
    )
    seed = checks.whole("seed", seed, least=0)
    numbers = range(1 if trials is None else checks.whole("trials", trials))
    steps = numbers.stop * nominal.steps
    checks.within("trials × steps", steps, checks.MAX_SIMULATED_STEPS)
    source = read_seeing(seeing, seeing_sample_time)
    recorded = isinstance(source, Recording)
    for option, is_idle, reason in (
        ("gradient", gradient is not None and axes != 2, "it needs two axes"),
        ("periodic", periodic and recorded and scene is None, "a recorded series never is"),
        ("seeing_sample_time", seeing_sample_time and not recorded, "it needs a seeing series"),
        ("angle_unit", angle_unit and modulation is None, "it needs a modulation table"),
    ):
        if is_idle:
            warn(f"{option} is ignored: {reason}")

    chosen = (
        scheme_named(scheme)
        if modulation is None
        else TableScheme(read_modulation(modulation, angle_unit))
    )
    timing = chosen.camera_timing(nominal)
    with showing(progress):
        played = chosen.play(nominal, seed=seed, dwell=dwell)
    rows = with_hardware(played.rows[0], timing, settling_time, dead_time)
    camera = Camera(
        timing,
        snr if snr == math.inf else checks.positive("snr", snr),
        noise,
        photons=duty_cycle(dead_time, timing) * timing.per_exposure / nominal.per_exposure,
    )
    with showing(progress), stage("light", steps) as advance:
        run = _Run(rows, camera, source, seed, numbers, advance)
        if scene is None:
            observation = _pixel(run, **of_pixel, **_given(periodic=periodic))
        elif of_air:
            observation = _turbulent(run, _View.of(run, scene, **of_view), **of_air)
        else:
            view = _View.of(run, scene, **of_view)
            observation = _shifted(run, view, **of_shift, **_given(periodic=periodic))

    for name, values in played.settings.items():
        observation[name] = ("step", values[0], {"units": "rad", "long_name": "modulator setting"})
    observation.attrs = {
        "scheme": scheme if modulation is None else "table",
        "seed": seed if seed < 2**63 else str(seed),
        "snr": float(snr),
        "noise": noise,
        **observation.attrs,
    }
    return observation.isel(trial=0) if trials is None else observation


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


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
    axes: int = 1,
    gradient: float = STANDARD_GRADIENT,
    periodic: bool = True,
) -> xr.Dataset:
    checks.one_of("axes", axes, (1, 2))
    axes, size, timing, seed = int(axes), run.rows.shape[-1], run.camera.timing, run.seed
    stokes, beta = _vector("stokes", stokes, size), _vector("beta", beta, size)
    checks.positive("Stokes I", stokes[0])
    gradient = checks.positive("gradient", gradient, or_zero=True)

    batches, per_batch = [], max(STEPS_PER_BATCH // timing.steps, 1)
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
    seeing, timing = SceneSeeing(source=run.source, **conditions), run.camera.timing
    if seeing.psf == 0 and conditions.get("blur"):
        raise InputError("blur varies the width of the psf, so it needs a psf above 0")
    if local_scale is not None and not seeing.local_motion:
        raise InputError("local_scale needs a local_motion above 0")

    warp, attrs = None, {"psf": float(seeing.psf), "blur": float(seeing.blur)}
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
