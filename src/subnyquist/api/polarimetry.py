"""`polarization`: from a result's Stokes vectors to fractions, the linear degree and the angle."""

from functools import partial

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError, refuse_names
from subnyquist.physics import polarimetry

# name: (unit, description)
QUANTITIES = {
    "q": ("1", "Q/I"),
    "u": ("1", "U/I"),
    "v": ("1", "V/I"),
    "linear_degree": ("1", "degree of linear polarization"),
    "angle": ("degree", "angle of linear polarization, from +Q towards +U"),
}
NAMES = (*QUANTITIES, *(f"{name}_error" for name in QUANTITIES))
MATRIX = ("component", "other_component")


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
    covariance = _covariance_of(result, stokes)
    names = [name for name in QUANTITIES if name != "v" or stokes.sizes["component"] == 4]
    inputs = [stokes]
    if covariance is not None:
        names = [variable for name in names for variable in (name, f"{name}_error")]
        inputs.append(covariance)
    arrays = xr.apply_ufunc(
        partial(_derive, names),
        *(x.chunk({d: -1 for d in MATRIX if d in x.dims}) if x.chunks else x for x in inputs),
        input_core_dims=[MATRIX[:1], MATRIX][: len(inputs)],
        output_core_dims=[()] * len(names),
        dask="parallelized",
        output_dtypes=[float] * len(names),
        keep_attrs=False,
    )
    variables = {
        name: (array.dims, array.data, _attributes(name, debiased=covariance is not None))
        for name, array in zip(names, arrays, strict=True)
    }
    derived = xr.Dataset(variables, stokes.isel(component=0, drop=True).coords, result.attrs)
    return derived.assign({k: result[k].variable for k in ("flag", "usable") if k in result})


def stokes_of(result: xr.Dataset) -> xr.DataArray:
    """`stokes`, in the order I, Q, U, V."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"a result is an xarray.Dataset, not a {type(result).__name__}")
    if "stokes" not in result:
        raise InputError("the variable stokes is missing; pass what subnyquist.demodulate returns")
    stokes = result["stokes"]
    labels = stokes["component"].values.tolist() if "component" in stokes.dims else []
    wanted = list(COMPONENTS[: max(len(labels), 3)])
    if sorted(map(str, labels)) != sorted(wanted):
        raise InputError(
            f"stokes needs the dimension component, labelled I, Q, U, V or I, Q, U; it has {labels}"
        )
    return stokes.sel(component=wanted)


def _covariance_of(result: xr.Dataset, stokes: xr.DataArray) -> xr.DataArray | None:
    labels = stokes["component"].values
    if "stokes_covariance" in result and "other_component" in result.dims:
        return result["stokes_covariance"].sel(component=labels, other_component=labels)
    if "stokes_error" in result:
        identity = xr.DataArray(np.eye(len(labels)), dims=MATRIX)
        return result["stokes_error"].sel(component=labels) ** 2 * identity
    return None


def _derive(
    names: list[str], stokes: Floats, covariance: Floats | None = None
) -> tuple[Floats, ...]:
    """The quantities with these `names`, from `stokes` (..., component) and its `covariance`.

    Without a covariance there are no errors, and the degree keeps the bias of its noise.
    """
    found = dict(zip("quv", np.moveaxis(polarimetry.fractions(stokes), -1, 0), strict=False))
    q = found["q"]
    u = found["u"]
    found |= {"linear_degree": np.hypot(q, u), "angle": polarimetry.angle(q, u)}
    if covariance is not None:
        covariance = polarimetry.fractions_covariance(stokes, covariance)
        for k, name in enumerate("quv"[: covariance.shape[-1]]):
            found[f"{name}_error"] = np.sqrt(np.maximum(covariance[..., k, k], 0))
        found["linear_degree_error"], across = polarimetry.along_and_across(q, u, covariance)
        found["linear_degree"] = polarimetry.debiased_degree(found["linear_degree"], across)
        found["angle_error"] = polarimetry.angle_error(found["linear_degree"], across)
    return tuple(np.asarray(found[name], float) for name in names)


def _attributes(name: str, *, debiased: bool) -> dict[str, str]:
    unit, description = QUANTITIES[name.removesuffix("_error")]
    if name.endswith("_error"):
        description = f"1-sigma error of {name.removesuffix('_error')}"
    elif name == "linear_degree":
        description += ", corrected for noise bias" if debiased else ", biased upwards by noise"
    return {"long_name": description, "units": unit}
