"""`polarization`: from a result's Stokes vectors to fractions, the linear degree and the angle."""

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import describe
from subnyquist.core.errors import InputError, refuse_names
from subnyquist.demodulators.variables import errors_of
from subnyquist.physics import polarimetry

QUANTITIES = {
    "q": ("Q/I", "1"),
    "u": ("U/I", "1"),
    "v": ("V/I", "1"),
    "linear_degree": ("degree of linear polarization, corrected for noise bias", "1"),
    "angle": ("angle of linear polarization, from +Q towards +U", "degree"),
}
BIASED = "degree of linear polarization, biased upwards by noise"
NAMES = [name + suffix for name in QUANTITIES for suffix in ("", "_error")]
MATRIX = {"component": list(COMPONENTS), "other_component": list(COMPONENTS)}


def polarization(result: xr.Dataset) -> xr.Dataset:
    """`q`, `u`, `v`, `linear_degree` and `angle` of each pixel, each with its 1σ `NAME_error`.

    The first four are fractions of I, and NaN unless I is above zero. `angle` is in degrees, in
    [0, 180). The errors come from `stokes_covariance`, or else from `stokes_error`. The degree is
    corrected for the bias that noise gives it, by the modified asymptotic estimator of
    Plaszczynski et al. (2014, arXiv:1312.0437); so to bin pixels, average `q` and `u`, not it.

    A result without V gives no `v`. One without errors gives no errors, and an uncorrected
    degree. `flag` and `usable` are passed on, and a lazy result stays lazy.

    Raises:
        InputError: `result` is not what `demodulate` returns.
    """
    stokes = stokes_of(result)
    refuse_names(stokes.dims, stokes.coords, NAMES, "polarization")
    has_covariance = "stokes_covariance" in result and "other_component" in result.dims
    if has_covariance:
        covariance = result["stokes_covariance"]
    else:
        covariance = result.get("stokes_error", 0) ** 2 * xr.DataArray(np.eye(4), MATRIX)
    # A V or an error that the result lacks counts as zero here, and is dropped afterwards.
    arrays = xr.apply_ufunc(
        _derive,
        stokes.reindex(component=list(COMPONENTS), fill_value=0).variable,
        covariance.reindex(MATRIX, fill_value=0).variable,
        input_core_dims=[["component"], list(MATRIX)],
        output_core_dims=[()] * len(NAMES),
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[float] * len(NAMES),
        keep_attrs=False,
    )
    derived = describe(xr.Dataset(dict(zip(NAMES, arrays, strict=True))), QUANTITIES)
    if not has_covariance and "stokes_error" not in result:
        derived = derived[list(QUANTITIES)]
        derived["linear_degree"].attrs["long_name"] = BIASED
    if "V" not in stokes["component"]:
        derived = derived.drop_vars(["v", "v_error"], errors="ignore")
    passed_on = {name: result[name].variable for name in ("flag", "usable") if name in result}
    coords = stokes.isel(component=0, drop=True).coords
    return xr.Dataset({**derived, **passed_on}, coords, result.attrs)


def stokes_of(result: xr.Dataset) -> xr.DataArray:
    """The variable `stokes`, once `result` is known to be what `demodulate` returns."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"a result is an xarray.Dataset, not a {type(result).__name__}")
    if "stokes" not in result:
        raise InputError("the variable stokes is missing; pass what subnyquist.demodulate returns")
    stokes = result["stokes"]
    labels = stokes["component"].values.tolist() if "component" in stokes.dims else []
    if sorted(map(str, labels)) not in (list("IQU"), list("IQUV")):
        raise InputError(
            f"stokes needs the dimension component, labelled I, Q, U, V or I, Q, U; it has {labels}"
        )
    return stokes


def _derive(stokes: Floats, covariance: Floats) -> tuple[Floats, ...]:
    """The quantities of `NAMES`, from `stokes` (..., component) and its `covariance`."""
    q, u, v = np.moveaxis(polarimetry.fractions(stokes), -1, 0)
    covariance = polarimetry.fractions_covariance(stokes, covariance)
    q_error, u_error, v_error = np.moveaxis(errors_of(covariance), -1, 0)
    degree_error, across = polarimetry.along_and_across(q, u, covariance)
    degree = polarimetry.debiased_degree(np.hypot(q, u), across)
    angle = polarimetry.angle(q, u)
    angle_error = polarimetry.angle_error(degree, across)
    return q, q_error, u, u_error, v, v_error, degree, degree_error, angle, angle_error
