"""Stokes maps from a FITS cube, whose axes are told apart by their CTYPE."""

import math
import re
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError, about
from subnyquist.files.fits.descriptions import matching, quietly, tidied, unprojected
from subnyquist.files.fits.extensions import opened
from subnyquist.files.fits.keywords import text
from subnyquist.physics.seeing import ARCSEC

AXES = {
    "x": r"hpln.*|ra--.*|sol(ar)?[-_ ]?x|x",
    "y": r"hplt.*|dec-.*|sol(ar)?[-_ ]?y|y",
    "wavelength": r"(wave|awav|freq|velo|vopt).*",
    "component": r"stokes|componen.*",
}
CODES = dict(enumerate(COMPONENTS, 1))
"""FITS numbers I, Q, U and V from 1."""
FINEST_PIXEL = 0.005
"""Half of DKIST's finest pixel, in arcsec. A smaller pixel size can only be in degrees."""


def read_fits_maps(path: Path, most_values: int) -> xr.Dataset:
    """The image STOKES, or else the first that has three axes or more."""
    with about(path), quietly(), opened(path) as file:
        cubes = [number for number in file.images if len(file.shape(number)) >= 3]
        if not cubes:
            raise InputError("it has no image with the axes y, x and Stokes")
        number = file.find(["STOKES"], cubes) or cubes[0]
        shape = file.shape(number)
        checks.within("the number of values", math.prod(shape), most_values)
        image = file.image(number, [f"axis{axis}" for axis in range(len(shape))])
        return _maps(tidied(file.headers[number]), image.values, file.hdus)


def _maps(header: fits.Header, values: np.ndarray, hdus: fits.HDUList) -> xr.Dataset:
    """`values` as `stokes`, with the dimensions and coordinates that the `header` gives them."""
    dims = [_dimension(header, axis) for axis in range(values.ndim, 0, -1)]
    if any(dims.count(dim) != 1 for dim in ("y", "x", "component")) or len(set(dims)) < len(dims):
        found = [str(header.get(f"CTYPE{axis + 1}", "")) for axis in range(values.ndim)]
        raise InputError(
            f"CTYPE must name the axes, as HPLN-TAN, HPLT-TAN, STOKES and perhaps WAVE; "
            f"it has {found}"
        )
    # A scene is small, and so flat.
    world = WCS(unprojected(header, range(1, values.ndim + 1)), fobj=hdus)
    coords = {}
    for axis, dim in enumerate(reversed(dims)):
        places = _places(world, axis, values.shape[-1 - axis])
        stated = matching(header, rf"CDELT{axis + 1}|(CD|PC)\d+_{axis + 1}|PS{axis + 1}_0")
        unit = text(header, f"CUNIT{axis + 1}")
        if dim in ("y", "x"):
            if not stated:
                raise InputError(f"CDELT{axis + 1}, the size of a pixel along {dim}, is missing")
            if not unit and text(header, f"CTYPE{axis + 1}")[4:5] == "-":
                unit = "deg"  # as FITS has it
                pixel = np.ptp(places) / max(len(places) - 1, 1)
                if pixel > FINEST_PIXEL:
                    raise InputError(
                        f"CUNIT{axis + 1} is missing, so a pixel could be {pixel:.4g} degrees or "
                        "arcsec; set it to deg or arcsec"
                    )
            unit = unit or "arcsec"
            if unit.lower() in ARCSEC:
                places = places * ARCSEC[unit.lower()]
                unit = "arcsec"
            coords[dim] = xr.Variable(dim, places, {"units": unit})
        elif dim == "wavelength" and stated:
            coords[dim] = xr.Variable(dim, places, {"units": unit} if unit else {})
        elif dim == "component" and f"CRVAL{axis + 1}" in header:
            coords[dim] = xr.Variable(dim, [CODES.get(round(n), f"code {n:g}") for n in places])
    attrs = {"units": str(header["BUNIT"])} if header.get("BUNIT") else {}
    return xr.Dataset({"stokes": (dims, values, attrs)}, coords)


def _dimension(header: fits.Header, axis: int) -> str:
    kind = str(header.get(f"CTYPE{axis}", "")).strip().lower()
    return next(
        (dim for dim, pattern in AXES.items() if re.fullmatch(pattern, kind)), f"axis{axis}"
    )


def _places(world: WCS, axis: int, size: int) -> Floats:
    """Rotated axes keep their own directions: the image moves along its rows and columns."""
    pixels = np.outer(np.arange(size), np.eye(world.naxis)[axis])
    line = world.wcs_pix2world(pixels, 0)
    distances = np.copysign(np.linalg.norm(line - line[0], axis=1), line[:, axis] - line[0, axis])
    return line[0, axis] + distances
