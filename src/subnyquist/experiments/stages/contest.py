"""One point of a comparison: every scheme and method, through the same trials."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import RELATIVE, describe
from subnyquist.core.errors import naming
from subnyquist.demodulators.bound import bound
from subnyquist.demodulators.interface import Method
from subnyquist.execution import driver
from subnyquist.execution.trials import method_for
from subnyquist.observation.dataset import FRAME, Observation
from subnyquist.physics.camera import Camera
from subnyquist.physics.efficiency import beam_efficiency
from subnyquist.physics.forward import Observed, observe
from subnyquist.physics.light import LinearLight
from subnyquist.physics.modulator import by_exposure
from subnyquist.physics.seeing import Source, spectrum_of
from subnyquist.physics.spectrum import Spectrum, lites
from subnyquist.physics.timing import Timing

VARIABLES = {
    "error": ("recovered minus true Stokes vector", RELATIVE),
    "error_bar": ("the method's own 1-sigma error; NaN if it gives none", RELATIVE),
    "flag": ("the method's flags", "1"),
    "usable": ("1 where the method says that its values can be used", "1"),
    "bound_variance": ("least variance of an unbiased demodulator", f"({RELATIVE})^2"),
    "floor_variance": ("variance that the noise leaves an ideal modulator", f"({RELATIVE})^2"),
    "crosstalk": ("error that seeing alone leaves in least squares", RELATIVE),
    "single_beam_crosstalk": ("crosstalk with one beam", RELATIVE),
    "efficiency": ("polarimetric efficiency of one beam", "1"),
}


def measure(
    seeing: xr.Dataset,
    modulation: xr.Dataset,
    *,
    axes: int,
    snr: float,
    noise: str,
    stokes: Sequence[float],
    beta: Sequence[float],
    gradient: float,
    methods: Sequence[str],
    source: Source | None,
    timing: Mapping[str, float],
    seed: int,
) -> xr.Dataset:
    """Every scheme's errors in every trial, at one number of axes and one S/N, in units of I."""
    nominal, spectrum = (
        Timing.from_seconds(**timing),
        spectrum_of(source or lites, timing["step_time"]),
    )
    chosen = [method_for(name, source) for name in methods]
    results = []
    for name in modulation["scheme"].values:
        scheme = modulation.sel(scheme=name)
        rows = scheme["modulation"].dropna("sequence", how="all").dropna("component").values
        frames, size = int(scheme["frames"]), rows.shape[-1]
        clock = Timing(nominal.step_time, nominal.steps // frames, frames)
        camera = Camera(clock, snr, noise, float(scheme["photons"]))
        light = partial(
            LinearLight.of, stokes[:size], beta[:size], axes=axes, gradient=gradient, seed=seed
        )
        with threadpool_limits(1), naming(f"the scheme {name}"):
            results.append(_scheme(seeing, light, rows, camera, spectrum, chosen, seed))
    point = xr.concat(results, "scheme", join="outer").assign_coords(
        scheme=modulation["scheme"].values, demodulator=list(methods), axes=axes, snr=snr
    )
    point = point.reindex(component=list(COMPONENTS)).assign(slow_camera=modulation["slow_camera"])
    return describe(point, VARIABLES).assign_attrs(exposures=nominal.exposures)


def _scheme(
    seeing: xr.Dataset,
    light_of: Callable[..., LinearLight],
    sequences: Floats,
    camera: Camera,
    spectrum: Spectrum,
    methods: Sequence[Method],
    seed: int,
) -> xr.Dataset:
    """Trial t plays sequence t modulo their number."""
    trials, parts = seeing.sizes["trial"], []
    for sequence, rows in enumerate(sequences[:trials]):
        which = range(sequence, trials, len(sequences))
        light = light_of(trials=which)
        observed = observe(
            seeing["seeing"].values[which], light, rows, camera, seed=seed, trials=which
        )
        # Each draw was stretched to unit variance, so this is its c for the Gaussian process.
        c = light.c * seeing["stretch"].values[which, : light.c.shape[1], None]
        part = _errors(observed, rows, camera.timing, methods)
        part.update(_yardsticks(observed, rows, camera.timing, spectrum, c))
        parts.append(part.assign(played=("trial", [sequence] * len(which))).assign(trial=which))
    scheme = xr.concat(parts, "trial").sortby("trial").drop_vars("trial")
    scheme["efficiency"] = scheme["efficiency"].mean("trial")
    return scheme.assign_coords(component=list(COMPONENTS[: sequences.shape[-1]]))


def _errors(
    observed: Observed, rows: Floats, timing: Timing, methods: Sequence[Method]
) -> xr.Dataset:
    assert observed.error is not None
    dims, intensity = ("trial", *FRAME), observed.stokes[0, 0]
    stated = xr.DataArray(observed.error, dims=dims[: observed.error.ndim])
    observation = Observation(xr.DataArray(observed.counts, dims=dims), stated, rows, timing)
    scores = []
    for method in methods:
        result = driver.apply(method, observation).drop_attrs()
        error = (result["stokes"] - observed.stokes) / intensity
        error_bar = result.get("stokes_error", np.nan * error) / intensity
        scores.append(result[["flag", "usable"]].assign(error=error, error_bar=error_bar))
    return xr.concat(scores, "demodulator")


def _yardsticks(
    observed: Observed, rows: Floats, timing: Timing, spectrum: Spectrum, c: Floats
) -> xr.Dataset:
    """What the methods are measured against. These are given the truth.

    An ideal modulator shares each frame's weight 1/σ² equally among the n polarized parameters,
    which leaves each the variance n / Σ 1/σ². With photon noise, dim frames weigh more.
    """
    assert observed.error is not None
    truth, intensity = observed.stokes, observed.stokes[0, 0]
    least = np.einsum("pkk->pk", bound(rows, timing, spectrum, c, observed.error))
    weight = np.broadcast_to(observed.error**-2.0, observed.counts.shape).sum(axis=(1, 2))
    means = by_exposure(rows, timing).mean(axis=1)
    dual = _least_squares(means, observed.signal) - truth
    single = _least_squares(means[:, 0], observed.signal[..., 0]) - truth
    efficiency = beam_efficiency(rows[:, 0], timing.per_exposure)
    dims = ("trial", "component")
    return xr.Dataset(
        {
            "bound_variance": (dims, least / intensity**2),
            "floor_variance": ("trial", (rows.shape[-1] - 1) / weight / intensity**2),
            "crosstalk": (dims, dual / intensity),
            "single_beam_crosstalk": (dims, single / intensity),
            "efficiency": (dims, np.broadcast_to(efficiency, truth.shape)),
        }
    )


def _least_squares(design: Floats, counts: Floats) -> Floats:
    flat = design.reshape(-1, design.shape[-1])
    return np.linalg.lstsq(flat, counts.reshape(len(counts), -1).T)[0].T
