"""Simulate and demodulate dual-beam polarimetry through atmospheric seeing.

The names in `__all__` are the public interface; submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from subnyquist.api.calibration import calibrate
    from subnyquist.api.demodulation import demodulate
    from subnyquist.api.forecasting import forecast
    from subnyquist.api.plotting import plot
    from subnyquist.api.polarimetry import polarization
    from subnyquist.api.simulation import simulate
    from subnyquist.api.stacking import stack
    from subnyquist.core.errors import InputError, InputWarning
    from subnyquist.files.observations import read_observation
    from subnyquist.observation.dataset import efficiency

__all__ = [
    "InputError",
    "InputWarning",
    "calibrate",
    "demodulate",
    "efficiency",
    "forecast",
    "plot",
    "polarization",
    "read_observation",
    "simulate",
    "stack",
]

# Loaded on first use, so that `--help` and each workflow job pay only for what they need.
HOMES = {
    "InputError": "core.errors",
    "InputWarning": "core.errors",
    "calibrate": "api.calibration",
    "demodulate": "api.demodulation",
    "efficiency": "observation.dataset",
    "forecast": "api.forecasting",
    "plot": "api.plotting",
    "polarization": "api.polarimetry",
    "read_observation": "files.observations",
    "simulate": "api.simulation",
    "stack": "api.stacking",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in HOMES:
        return getattr(import_module(f"{__name__}.{HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
