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
from subnyquist.files.fits.descriptions import quietly, tidied, unprojected
from subnyquist.files.fits.extensions import find, opened, with_unit
from subnyquist.files.fits.text import matching, text
from subnyquist.physics.seeing import ARCSEC

AXES = {
    "x": r"(?i)hpln.*|ra--.*|sol(ar)?[-_ ]?x|x",
    "y": r"(?i)hplt.*|dec-.*|sol(ar)?[-_ ]?y|y",
    "wavelength": r"(?i)(wave|awav|freq|velo|vopt).*",
    "component": r"(?i)stokes|componen.*",
}
CODES = dict(enumerate(COMPONENTS, 1))
"""FITS numbers I, Q, U and V from 1."""
FINEST_PIXEL = 0.005
"""Half of DKIST's finest pixel, in arcsec. A smaller pixel size can only be in degrees."""


def read_fits_maps(path: Path, most_values: int) -> xr.Dataset:
    """The image STOKES, or else the first that has three axes or more, as the variable `stokes`."""
    with about(path), quietly(), opened(path) as extensions:
        cubes = [extension for extension in extensions if len(extension.shape) >= 3]
        if not cubes:
            raise InputError("it has no image with the axes y, x and Stokes")
        cube = find(cubes, "STOKES") or cubes[0]
        checks.within("the number of values", math.prod(cube.shape), most_values)
        header = tidied(cube.header)
        axes = range(1, len(cube.shape) + 1)
        dims = [_dimension(header, axis) for axis in axes]
        if not {"y", "x", "component"} <= set(dims) or len(set(dims)) < len(dims):
            raise InputError(
                "CTYPE must name the axes, as HPLN-TAN, HPLT-TAN, STOKES and perhaps WAVE; "
                f"it has {list(header['CTYPE*'].values())}"
            )
        maps = xr.Dataset({"stokes": cube.image(dims[::-1]).load()})
        world = WCS(unprojected(header, axes), fobj=cube.hdus)  # a scene is small, and so flat
        for axis, dim in enumerate(dims, 1):
            places = _places(world, axis - 1, maps.sizes[dim])
            is_scaled = matching(header, rf"CDELT{axis}|(CD|PC)\d+_{axis}|PS{axis}_0")
            if dim in ("y", "x"):
                if not is_scaled:
                    raise InputError(f"CDELT{axis}, the size of a pixel along {dim}, is missing")
                maps.coords[dim] = _on_the_sky(xr.Variable(dim, places), header, axis)
            elif dim == "wavelength" and is_scaled:
                maps.coords[dim] = with_unit(xr.Variable(dim, places), text(header, f"CUNIT{axis}"))
            elif dim == "component" and f"CRVAL{axis}" in header:
                maps.coords[dim] = [CODES.get(round(code), f"code {code:g}") for code in places]
    return maps


def _dimension(header: fits.Header, axis: int) -> str:
    kind = text(header, f"CTYPE{axis}")
    return next((dim for dim in AXES if re.fullmatch(AXES[dim], kind)), f"axis{axis}")


def _places(world: WCS, axis: int, size: int) -> Floats:
    """Rotated axes keep their own directions: the image moves along its rows and columns."""
    pixels = np.outer(np.arange(size), np.eye(world.naxis)[axis])
    line = world.wcs_pix2world(pixels, 0)
    offsets = line - line[0]
    return line[0, axis] + np.copysign(np.linalg.norm(offsets, axis=1), offsets[:, axis])


def _on_the_sky(places: xr.Variable, header: fits.Header, axis: int) -> xr.Variable:
    """In arcsec, if the axis is in an angle. With no unit, a projection is in degrees."""
    unit = text(header, f"CUNIT{axis}").lower()
    if not unit and text(header, f"CTYPE{axis}")[4:5] == "-":
        unit = "deg"
        if np.any(abs(np.diff(places)) > FINEST_PIXEL):
            raise InputError(
                f"CUNIT{axis} is missing, so its pixels could be in degrees or arcsec; set it"
            )
    if unit in ("", *ARCSEC):
        return with_unit(places * ARCSEC.get(unit, 1), "arcsec")
    return with_unit(places, unit)
