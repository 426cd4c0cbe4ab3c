"""Stokes maps from a FITS cube, whose axes are told apart by their CTYPE."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS
from subnyquist.core.errors import InputError, naming
from subnyquist.files.fits.extensions import opened
from subnyquist.files.formats import require_file
from subnyquist.physics.angles import ARCSEC

AXES = {
    "x": r"hpln.*|ra--.*|sol(ar)?[-_ ]?x|x",
    "y": r"hplt.*|dec-.*|sol(ar)?[-_ ]?y|y",
    "wavelength": r"(wave|awav|freq|velo|vopt).*",
    "component": r"stokes|componen.*",
}


def read_fits_maps(path: Path, most_values: int) -> xr.Dataset:
    """The image STOKES, or else the first that has three axes or more."""
    require_file(path)
    with naming(path), warnings.catch_warnings(action="ignore"), opened(path) as file:
        cubes = [number for number in file.images if len(file.shape(number)) >= 3]
        if not cubes:
            raise InputError("it has no image with the axes y, x and Stokes")
        number = file.find(["STOKES"], cubes) or cubes[0]
        shape = file.shape(number)
        checks.within("the number of values", math.prod(shape), most_values)
        image = file.image(number, [f"axis{axis}" for axis in range(len(shape))])
        return _maps(file.headers[number], image.values)


def _maps(header: fits.Header, values: np.ndarray) -> xr.Dataset:
    dims = [_dimension(header, axis) for axis in range(values.ndim, 0, -1)]
    if any(dims.count(dim) != 1 for dim in ("y", "x", "component")) or len(set(dims)) < len(dims):
        found = [str(header.get(f"CTYPE{axis + 1}", "")) for axis in range(values.ndim)]
        raise InputError(
            f"CTYPE must name the axes, as HPLN-TAN, HPLT-TAN, STOKES and perhaps WAVE; "
            f"it has {found}"
        )
    world = _linear_world(header, values.ndim)
    coords = {}
    for axis, dim in enumerate(reversed(dims)):
        size, own = values.shape[-1 - axis], world.wcs
        # Rotated axes keep their own directions: the image moves along its rows and columns.
        matrix = world.pixel_scale_matrix
        step = np.copysign(np.linalg.norm(matrix[:, axis]), matrix[axis, axis])
        places = own.crval[axis] + step * (np.arange(1, size + 1) - own.crpix[axis])
        stated = any(re.fullmatch(rf"CDELT{axis + 1}|CD\d+_{axis + 1}", key) for key in header)
        unit = str(header.get(f"CUNIT{axis + 1}", "")).strip()
        if dim in ("y", "x"):
            if not stated:
                raise InputError(f"CDELT{axis + 1}, the size of a pixel along {dim}, is missing")
            celestial = "-" in str(header[f"CTYPE{axis + 1}"])[4:5]  # then FITS means degrees
            unit = unit or ("deg" if celestial else "arcsec")
            if unit.lower() in ARCSEC:
                places, unit = places * ARCSEC[unit.lower()], "arcsec"
            coords[dim] = xr.Variable(dim, places, {"units": unit})
        elif dim == "wavelength" and stated:
            coords[dim] = xr.Variable(dim, places, {"units": unit} if unit else {})
        elif dim == "component" and f"CRVAL{axis + 1}" in header:
            coords[dim] = xr.Variable(dim, [_stokes_label(code) for code in places])
    attrs = {"units": str(header["BUNIT"])} if header.get("BUNIT") else {}
    return xr.Dataset({"stokes": (dims, values, attrs)}, coords)


def _dimension(header: fits.Header, axis: int) -> str:
    kind = str(header.get(f"CTYPE{axis}", "")).strip().lower()
    return next(
        (dim for dim, pattern in AXES.items() if re.fullmatch(pattern, kind)), f"axis{axis}"
    )


def _linear_world(header: fits.Header, axes: int) -> WCS:
    """Without types and units, so that astropy converts nothing. A scene is small, and so flat."""
    linear = r"(CRVAL|CRPIX|CDELT)\d+|(PC|CD)\d+_\d+"
    cards = {key: header[key] for key in header if re.fullmatch(linear, key)}
    return WCS(fits.Header({"WCSAXES": axes, **cards}))


def _stokes_label(code: float) -> str:
    """FITS numbers I, Q, U and V from 1."""
    return dict(enumerate(COMPONENTS, 1)).get(round(code), f"code {code:g}")
