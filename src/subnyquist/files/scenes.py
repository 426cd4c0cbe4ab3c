"""A scene to simulate: the built-in one or a user's Stokes maps, and the part to observe."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError, naming, reading
from subnyquist.files.formats import input_format_of
from subnyquist.files.netcdf import open_netcdf
from subnyquist.files.regions import Region, as_text
from subnyquist.observation.dataset import numeric
from subnyquist.observation.labels import in_order
from subnyquist.observation.units import unit_of
from subnyquist.observation.validity import with_valid_values
from subnyquist.physics import sunspot
from subnyquist.physics.scene import Scene
from subnyquist.physics.seeing import ARCSEC

SceneLike = str | os.PathLike[str] | xr.Dataset | xr.DataArray
RegionLike = str | Sequence[slice] | None
IndexLike = int | Sequence[int] | None

BUILT_IN = "sunspot"
DIMS = ("y", "x", "wavelength", "component")
MAX_SCENE_VALUES = 200_000_000
"""They take 1.6 GB."""


class LabelledScene(NamedTuple):
    scene: Scene
    seen: xr.DataArray
    """The region's maps with their coordinates. A slit's have no dimension `x`."""
    name: str


def read_scene(
    scene: SceneLike,
    region: RegionLike = None,
    wavelength_index: IndexLike = None,
    slit: bool = False,
) -> LabelledScene:
    """Check a scene, and choose what the camera sees of it. `simulate` explains the arguments."""
    if isinstance(scene, xr.Dataset | xr.DataArray):
        name = "the scene"
        source = scene
    elif not isinstance(scene, str | os.PathLike):
        raise InputError(
            f'scene must be "{BUILT_IN}", a path or an xarray object, not a {type(scene).__name__}'
        )
    elif scene == BUILT_IN:
        name = BUILT_IN
        source = _built_in()
        region = sunspot.REGIONS.get(region, region) if isinstance(region, str) else region
    else:
        with _open(Path(scene)) as file, naming(scene):
            return _choose(_maps(file), region, wavelength_index, slit, str(scene))
    with naming(name):
        return _choose(_maps(source), region, wavelength_index, slit, name)


def _built_in() -> xr.DataArray:
    arcsec = sunspot.PIXEL * np.arange(sunspot.SIZE)
    coords = {
        "y": ("y", arcsec, {"units": "arcsec"}),
        "x": ("x", arcsec, {"units": "arcsec"}),
        "wavelength": ("wavelength", list(sunspot.WAVELENGTHS), {"units": "angstrom"}),
        "component": list(COMPONENTS),
    }
    return xr.DataArray(sunspot.sunspot().stokes, coords, DIMS)


def _open(path: Path) -> xr.Dataset:
    if not path.suffix and not path.exists():
        raise InputError(f'{path}: a scene is "{BUILT_IN}", or a NetCDF or FITS file')
    kind = input_format_of(path)
    if kind == "fits":
        from subnyquist.files.fits.scene import read_fits_maps  # astropy is slow to import

        return read_fits_maps(path, MAX_SCENE_VALUES)
    if kind != "netcdf":
        raise InputError(f"{path}: a scene is a NetCDF or FITS file, not a table")
    return open_netcdf(path)


def _maps(source: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The variable `stokes`, still lazy, with its dimensions and components in our order."""
    source = numeric(
        source if isinstance(source, xr.Dataset) else source.to_dataset(name="stokes"), "stokes"
    )
    source = xr.DataArray(with_valid_values("stokes", source.variable), source.coords)
    extra = [dim for dim in source.dims if dim not in DIMS and source.sizes[dim] == 1]
    maps = source.squeeze(extra, drop=True)
    if set(maps.dims) | {"wavelength"} != set(DIMS):
        raise InputError(
            "stokes needs the dimensions y, x, component and perhaps wavelength; "
            f"it has {', '.join(map(str, source.dims))}"
        )
    return in_order(maps.to_dataset(name="stokes"))["stokes"].transpose(
        *DIMS, missing_dims="ignore"
    )


def _choose(
    maps: xr.DataArray, region: RegionLike, wavelength_index: IndexLike, slit: bool, name: str
) -> LabelledScene:
    """Load the `maps` at the chosen wavelengths, and mark the part that the camera sees."""
    pixel = (_pixel(maps, "y"), _pixel(maps, "x"))
    rows, columns = _region(region, maps.shape)
    if not isinstance(slit, bool | np.bool_):
        raise InputError(f"slit must be True or False, not {slit!r}; region chooses its column")
    if slit:
        middle = (columns.start + columns.stop) // 2
        columns = slice(middle, middle + 1)
    if wavelength_index is not None:
        maps = maps.isel(wavelength=_wavelengths(wavelength_index, maps))
    checks.within("the number of values in stokes", maps.size, MAX_SCENE_VALUES)
    with reading():
        maps = maps.compute().astype(float).drop_encoding()
    seen = maps.isel(y=rows, x=columns.start if slit else columns)
    _check_values(seen)
    return LabelledScene(Scene(_filled(maps.values), pixel, (rows, columns)), seen, name)


def _pixel(maps: xr.DataArray, dim: str) -> float:
    """Arcsec from one pixel to the next."""
    if dim not in maps.coords or maps[dim].dtype.kind not in "fiu":
        raise InputError(f"the coordinate {dim}, in arcsec, is missing")
    unit = unit_of(dim, maps[dim].variable) or "arcsec"
    if unit.lower() not in ARCSEC:
        raise InputError(f"{dim} is in {unit!r}; it must be an angle on the sky, such as arcsec")
    places = maps[dim].values.astype(float) * ARCSEC[unit.lower()]
    if len(places) < 2:
        raise InputError(f"{dim} needs 2 pixels or more, so that the image can move along it")
    spacing = float(places[-1] - places[0]) / (len(places) - 1)
    if not np.all(np.abs(np.diff(places) - spacing) < 0.1 * abs(spacing)):
        raise InputError(f"{dim} must rise or fall in even steps")
    return spacing


def _region(region: RegionLike, shape: tuple[int, ...]) -> tuple[slice, ...]:
    region = as_text(region or ":,:")
    with naming(f"region {region}"):
        if region.isalpha():
            raise InputError(f"only the built-in scene has names: {', '.join(sunspot.REGIONS)}")
        found = Region.parse(region, shape)
        if found.rows.step != 1 or found.columns.step != 1:
            raise InputError("it must be whole pixels with no step")
    return found.slices


def _wavelengths(index: int | Sequence[int], maps: xr.DataArray) -> int | list[int]:
    if "wavelength" not in maps.dims:
        raise InputError("wavelength_index does not apply: there is no dimension wavelength")
    size = maps.sizes["wavelength"]
    indices = np.asarray(index)
    valid = indices.dtype.kind in "iu" and indices.ndim <= 1 and indices.size > 0
    if not valid or np.any((indices < -size) | (indices >= size)):
        raise InputError(f"wavelength_index must be whole numbers, 0 to {size - 1}, not {index!r}")
    if np.unique(indices % size).size < indices.size:
        raise InputError(f"wavelength_index names a wavelength twice: {index!r}")
    return indices.tolist()


def _check_values(seen: xr.DataArray) -> None:
    blank = ~np.isfinite(seen.values)
    if np.any(blank):
        first = seen[tuple(np.argwhere(blank)[0])]
        raise InputError(
            f"stokes is blank or not finite in {blank.sum():,} places, first "
            f"{first['component'].item()} at y = {first['y'].item():g}, x = {first['x'].item():g}; "
            "fill them, or choose a region without them"
        )
    checks.positive("the mean of Stokes I", float(seen.values[..., 0].mean()))


def _filled(stokes: Floats) -> Floats:
    """Blank pixels, which all lie outside the region, take the value of the nearest sound one."""
    blank = ~np.isfinite(stokes).reshape(*stokes.shape[:2], -1).all(axis=-1)
    if not blank.any():
        return stokes
    from scipy.ndimage import distance_transform_edt  # slow to import, and rarely needed

    return stokes[tuple(distance_transform_edt(blank, return_distances=False, return_indices=True))]
