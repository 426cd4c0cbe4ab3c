"""The variables that a result may hold."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.flags import Flag, labels, usable
from subnyquist.demodulators.interface import Arrays, Method

# name: (dimensions, power of the counts' unit, description)
VARIABLES = {
    "stokes": (("component",), 1, "Stokes vector averaged over the observation"),
    "stokes_error": (("component",), 1, "1-sigma error of stokes"),
    "stokes_covariance": (("component", "other_component"), 2, "covariance of stokes"),
    "beta": (("component",), 0, "relative change of each parameter per unit of seeing"),
    "seeing": (("step",), 0, "recovered seeing, with zero mean and unit variance"),
    "chi2_reduced": ((), 0, "chi-squared per degree of freedom"),
    "gain_ratio": ((), 0, "gain of beam 1 over beam 2, beyond the modulation's"),
    "patch_pixels": ((), 0, "pixels in the patches that measured the seeing; 0 if none did"),
    "l0": (("iteration",), 0, "fraction of Fourier coefficients that are active"),
    "l1": (("iteration",), 0, "l1 norm of the Fourier coefficients"),
    "l2": (("iteration",), 0, "l2 norm of the residual, in units of the mean intensity"),
    "converged": ((), 0, "1 if the iteration had converged when it stopped"),
    "flag": ((), 0, "0 for a sound pixel"),
    "usable": ((), 0, "0 where a flag says that the values or errors cannot be trusted, else 1"),
    "frame_shift": (("exposure", "shift_axis"), 0, "shift that aligned each frame, in pixels"),
}
WITH_ERRORS = ("stokes", "stokes_error", "stokes_covariance", "chi2_reduced", "gain_ratio")
"""Every method but the paper's gives these variables."""
DTYPES = {"flag": np.int16, "usable": np.int8, "converged": np.int8, "patch_pixels": np.int32}


def sizes(method: Method, channels: Channels) -> dict[Hashable, int]:
    """The lengths of the dimensions that the variables have besides the pixels'."""
    return {
        "component": channels.components,
        "other_component": channels.components,
        "step": channels.timing.steps,
        "iteration": method.most_iterations,
        "exposure": channels.timing.exposures,
        "shift_axis": len(method.register),
    }


def unsolved(method: Method, channels: Channels, pixels: int) -> Arrays:
    """The method's outputs (pixel, ...), for pixels that have no solution."""
    size = sizes(method, channels)
    out = {}
    for name in method.outputs:
        shape = (pixels, *(size[dim] for dim in VARIABLES[name][0]))
        out[name] = np.zeros(shape, DTYPES[name]) if name in DTYPES else np.full(shape, np.nan)
    return out


def errors_of(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.linalg.diagonal(covariance), EXACT**2))


def with_errors(stokes: Floats, covariance: Floats, gain: Floats) -> Arrays:
    """The outputs of a method that gives errors, and that fits gains of 1 ± `gain`."""
    return {
        "stokes": stokes,
        "stokes_error": errors_of(covariance),
        "stokes_covariance": covariance,
        "gain_ratio": (1 + gain) / (1 - gain),
    }


def describe(result: xr.Dataset, unit: str | None) -> None:
    """Add `usable`, and give each variable its description and its unit for counts in `unit`."""
    result["usable"] = usable(result["flag"])
    units = ["1", unit, unit if unit in (None, "1") else f"({unit})^2"]
    for name, variable in result.data_vars.items():
        _, power, variable.attrs["long_name"] = VARIABLES[str(name)]
        if units[power]:
            variable.attrs["units"] = units[power]
    result["flag"].attrs["flag_masks"] = np.array(list(Flag), DTYPES["flag"])
    result["flag"].attrs["flag_meanings"] = labels(sum(Flag))
