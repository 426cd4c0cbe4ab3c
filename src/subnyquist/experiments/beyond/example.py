"""A whole Stokes spectrum, observed through one realisation of the seeing, and recovered."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import COUNT, describe
from subnyquist.execution.plan import apply
from subnyquist.execution.scores import against_truth
from subnyquist.execution.trials import method_for
from subnyquist.experiments.stages.contenders import Contender
from subnyquist.observation.dataset import FRAME, assemble, check
from subnyquist.physics.forward import observe
from subnyquist.physics.labels import label
from subnyquist.physics.light import LinearLight
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.seeing import Source, realise
from subnyquist.physics.spectrum import lites
from subnyquist.physics.timing import Timing

VARIABLES = {
    "wavelength": ("wavelength", "angstrom"),
    "linear_stokes": ("Stokes vector from plain least squares", COUNT),
    "residual": ("stokes minus the truth", COUNT),
    "linear_residual": ("linear_stokes minus the truth", COUNT),
}


def synthetic_line() -> tuple[Floats, Floats]:
    """A Gaussian absorption line with the weak-field Zeeman shapes: Q, U ∝ I″ and V ∝ I′."""
    x = np.linspace(-5, 5, 160)
    core = np.exp(-(x**2))
    linear_shape = (1 - 2 * x**2) * core
    circular_shape = x * core
    stokes = [1 - 0.5 * core, 1.2e-3 * linear_shape, -2.5e-3 * linear_shape, 2e-2 * circular_shape]
    return 10830 + 0.3 * x, np.stack(stokes, axis=-1)


def observe_profile(
    *,
    profile: tuple[Floats, Floats] | None,
    snr: float,
    scheme: str,
    seed: int,
    beta: Sequence[float],
    timing: Mapping[str, float],
    source: Source | None,
) -> xr.Dataset:
    """Every wavelength shares the seeing and β. S/N is that of the brightest; noise is photon."""
    wavelength, stokes = profile or synthetic_line()
    played = Contender.of(scheme_named(scheme), Timing.from_seconds(**timing), seed)
    clock = played.timing
    rows = played.rows(0)
    camera = played.camera(snr, "photon")
    stokes = stokes[:, : rows.shape[-1]]
    motion = realise(
        source or lites, clock.steps, clock.step_time, seed=seed, trials=[0], periodic=False
    ).series
    light = LinearLight(stokes, (stokes * beta[: rows.shape[-1]])[:, None], stokes[:, 0].max())
    counts, error, *_ = observe(motion, light, rows, camera, seed=seed, trials=range(len(stokes)))
    dims = ("wavelength", *FRAME)
    observation = assemble(
        xr.DataArray(counts, dims=dims), rows, clock.step_time, xr.DataArray(error, dims=dims)
    ).assign(true_stokes=(("wavelength", "component"), stokes), wavelength=wavelength)
    kind = "an observed" if profile else "a synthetic"
    conditions = f"{kind} spectrum; S/N {snr:g}; {label(scheme)}"
    return describe(observation, VARIABLES).assign_attrs(conditions=conditions)


def recover_profile(observation: xr.Dataset, *, source: Source | None) -> xr.Dataset:
    """The Gaussian result, beside plain least squares and the truth."""
    checked = check(observation)
    result = apply(method_for("gaussian", source), checked)
    plain = apply(method_for("linear"), checked)
    truth = observation["true_stokes"]
    errors = against_truth(result, truth.values, intensity=1)
    result = result.assign(
        linear_stokes=plain["stokes"],
        true_stokes=truth,
        residual=errors["residual"],
        linear_residual=against_truth(plain, truth.values, intensity=1)["residual"],
        coverage=errors["covered"].mean(),
    )
    return describe(result, VARIABLES).assign_attrs(conditions=observation.conditions)
