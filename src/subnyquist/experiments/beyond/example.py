"""A whole Stokes spectrum, observed through one realisation of the seeing, and recovered."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from subnyquist.config.fields import Positive, SchemeName, Section
from subnyquist.core.arrays import Floats
from subnyquist.core.descriptions import COUNT, describe
from subnyquist.execution import driver
from subnyquist.execution.trials import method_for
from subnyquist.experiments.common.experiment import Experiment, Step, UserFile
from subnyquist.observation.dataset import FRAME, assemble, check
from subnyquist.physics.camera import Camera
from subnyquist.physics.forward import observe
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
    "coverage": ("fraction of values whose 1-sigma interval holds the truth", "1"),
}


class Settings(Section):
    profile: str | None
    snr: Positive
    scheme: SchemeName


class Example(Experiment[Settings]):
    name = section = "example"
    Settings = Settings
    numbers = ("coverage",)
    figures = ("example",)

    def steps(self) -> dict[str, Step]:
        path = self.settings.profile
        settings = self.settings.model_dump() | self.shared("seed", "beta", "timing")
        settings["profile"] = UserFile("example.profile", "profile", path) if path else None
        settings["source"] = self.seeing_table()
        return {"example_observation": Step(observe_profile, settings, methods=[])}

    def summary(self) -> Step:
        return Step(
            recover_profile,
            {"source": self.seeing_table()},
            {"observation": "example_observation"},
            methods=["gaussian", "linear"],
        )


EXPERIMENT = Example


def synthetic_line() -> tuple[Floats, Floats]:
    """A Gaussian absorption line with the weak-field Zeeman shapes: Q, U ∝ I″ and V ∝ I′."""
    x = np.linspace(-5, 5, 160)
    core = np.exp(-(x**2))
    linear_shape, circular_shape = (1 - 2 * x**2) * core, x * core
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
    nominal, chosen = Timing.from_seconds(**timing), scheme_named(scheme)
    clock, rows = chosen.camera_timing(nominal), chosen.play(nominal, seed=seed).rows[0]
    stokes = stokes[:, : rows.shape[1]]
    motion = realise(
        source or lites, clock.steps, clock.step_time, seed=seed, trials=[0], periodic=False
    ).series
    light = LinearLight(stokes, (stokes * beta[: rows.shape[1]])[:, None], stokes[:, 0].max())
    camera = Camera(clock, snr, "photon", photons=nominal.exposures / clock.exposures)
    counts, error, *_ = observe(motion, light, rows, camera, seed=seed, trials=range(len(stokes)))
    dims = ("wavelength", *FRAME)
    observation = assemble(
        xr.DataArray(counts, dims=dims), rows, clock.step_time, xr.DataArray(error, dims=dims)
    ).assign(true_stokes=(("wavelength", "component"), stokes), wavelength=wavelength)
    return describe(observation, VARIABLES).assign_attrs(
        scheme=scheme, snr=snr, source="observed" if profile else "synthetic"
    )


def recover_profile(observation: xr.Dataset, *, source: Source | None) -> xr.Dataset:
    """The Gaussian result, beside plain least squares and the truth."""
    checked = check(observation)
    result = driver.apply(method_for("gaussian", source), checked, screened=False)
    plain = driver.apply(method_for("linear"), checked, screened=False)
    result["linear_stokes"] = plain["stokes"]
    result["true_stokes"] = observation["true_stokes"]
    result["residual"] = result["stokes"] - result["true_stokes"]
    result["linear_residual"] = result["linear_stokes"] - result["true_stokes"]
    result["coverage"] = (abs(result["residual"]) <= result["stokes_error"]).mean()
    described = {key: observation.attrs[key] for key in ("scheme", "snr", "source")}
    return describe(result, VARIABLES).assign_attrs(described)
