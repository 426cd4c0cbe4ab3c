"""World coordinates, from a FITS header to a dataset and back.

Each pixel dimension gets its coordinates. The description itself, with the date and the observer,
rides along in the attributes of the scalar coordinate `wcs`, as a CF grid mapping does, so that a
FITS result can be given the same.
"""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Sizes, boxes, whole
from subnyquist.core.errors import warn
from subnyquist.files.fits import descriptions
from subnyquist.files.fits.descriptions import (
    WCS_ERRORS,
    is_scaled,
    quietly,
    rearranged,
    without_axes,
)
from subnyquist.files.fits.extensions import with_unit
from subnyquist.files.fits.keywords import start_of
from subnyquist.files.fits.text import factor, matching, text, without
from subnyquist.observation.dataset import FRAME

Coords = Mapping[Hashable, xr.Variable]

CARRIER = "wcs"
TOLERANCE = 0.01
"""A coordinate is given along its own axis alone if it varies by fewer pixels along the others."""
BLOCK_POINTS = 250_000
"""wcslib works out the coordinates of this many pixels at once."""
_NOT_ON_THE_SKY = re.compile(r"(?!RA|DEC|.L[OA]|..L[NT])\w+")
"""A kind of axis that means something on its own, as WAVE does and a longitude does not."""


@dataclass(frozen=True)
class World:
    header: fits.Header
    axes: Sequence[str] = ()
    """The dimension of each axis of the header; "" for one beyond the image, such as a slit's."""

    def along_axes(self, values: Mapping, default: float) -> np.ndarray:
        return np.array([values.get(dim, default) for dim in self.axes])

    def resampled(self, first: ArrayLike, step: ArrayLike) -> "World":
        """For an image whose pixel p, along each axis, is `first + step * p` of this one."""
        if not self.axes:
            return self
        moved = rearranged(self.header, range(1, len(self.axes) + 1), first, step)
        return World(moved + context(self.header), self.axes)

    def keywords(self, dims: Sequence[Hashable]) -> fits.Header:
        """The description with its axes where `dims` have them; none if they cannot be parted."""
        order = [self.axes.index(dim) + 1 if dim in self.axes else 0 for dim in dims]
        if set(self.axes) <= {*dims, ""}:
            order += [axis for axis, dim in enumerate(self.axes, 1) if not dim]
        if any(order):
            with suppress(*WCS_ERRORS):  # `dims` may have only one of two axes that are coupled
                return rearranged(self.header, order)
        return fits.Header()

    def carrier(self) -> dict[Hashable, xr.Variable]:
        cards = self.header.tostring("\n", endcard=False, padding=False)
        attrs = {"header": cards, "axes": json.dumps(self.axes)}
        return {CARRIER: xr.Variable((), 0, attrs)} if cards else {}

    def coords(self, sizes: Sizes, hdus: fits.HDUList | None = None) -> dict[Hashable, xr.Variable]:
        """The world coordinate of each scaled axis, at every pixel of an image of `sizes`.

        One that changes along its own axis alone takes that dimension's name. One that changes
        along others too, as on a rotated image, is `world_NAME` over all of those.
        """
        shape = self.along_axes({dim: sizes[dim] for dim in sizes if dim not in FRAME}, 1)
        coords = dict[Hashable, xr.Variable]()
        for axis, dim in enumerate(self.axes):
            if dim not in sizes or not is_scaled(self.header, axis + 1):
                continue
            coord = self._coordinate(_wcs(self.header, hdus), axis, shape)
            coords[dim if coord.ndim == 1 else f"world_{dim}"] = coord
            if coord.ndim > 1 and f"PS{axis + 1}_0" in self.header:
                warn(
                    f"{dim} is tabulated over several axes; a FITS result has it only as "
                    "an extension"
                )
        return coords

    def _coordinate(self, wcs: WCS, axis: int, shape: np.ndarray) -> xr.Variable:
        """One world coordinate, in the header's unit, over the axes along which it changes.

        Along any other axis it is taken at the middle pixel.
        """
        samples = _values(wcs, axis, [np.linspace(0, size - 1, 3) for size in shape])
        changes = np.array([np.ptp(samples, other).max() for other in range(len(shape))])
        varies = changes > TOLERANCE * changes[axis] / shape[axis]
        if np.isnan(samples).any():  # the corners lie off the Sun
            varies = wcs.axis_correlation_matrix[axis] & (shape > 1)
        varies[axis] = True
        grid = [
            np.arange(n) if used else [(n - 1) / 2] for n, used in zip(shape, varies, strict=True)
        ]
        values = _values(wcs, axis, grid).reshape(shape[varies])

        unit = text(self.header, f"CUNIT{axis + 1}")
        scale = factor(wcs.wcs.cunit[axis], unit)
        if unit and not scale:  # a spelling that wcslib has mended
            unit = str(wcs.wcs.cunit[axis]) or unit
        coord = xr.Variable(np.array(self.axes)[varies].tolist(), values * (scale or 1)).T
        kind = _NOT_ON_THE_SKY.match(text(self.header, f"CTYPE{axis + 1}"))
        coord.attrs = {"CTYPE": kind[0]} if kind else {}
        return with_unit(coord, unit)


@quietly()
def coordinates(
    header: fits.Header, sizes: Sizes, hdus: fits.HDUList, start: pd.Timestamp | None
) -> dict[Hashable, xr.Variable]:
    """The coordinates of an image of `sizes`, slowest axis first, and their carrier.

    `hdus` hold any look-up tables, and `start` dates an image whose header does not.
    """
    readable, kept = _read(header, list(map(str, sizes))[::-1], hdus, start)
    return readable.coords(sizes, hdus) | kept.carrier()


@quietly()
def of_cut(
    header: fits.Header, rows: range, columns: range, start: pd.Timestamp | None
) -> dict[Hashable, xr.Variable]:
    """The coordinates of a part of a series' first frame, which may be a plane of a cube."""
    header = without_axes(header, range(3, header["NAXIS"] + 1))
    header = without(header, "(DATE|MJD|TIME)[-_](AVG|END)")  # which are those of that one frame
    _, world = _read(header, ["x", "y"], None, start)
    first = world.along_axes({"y": rows.start, "x": columns.start}, 0)
    world = world.resampled(first, world.along_axes({"y": rows.step, "x": columns.step}, 1))
    return world.coords({"y": len(rows), "x": len(columns)}) | world.carrier()


@quietly()
def binned(coords: Coords, bins: Sizes) -> dict[Hashable, xr.Variable]:
    """Those of `coords` that FITS describes, for means over `bins` pixels from the first on."""
    world = carried(coords)
    step = world.along_axes(bins, 1)
    world = world.resampled((step - 1) / 2, step)
    sizes = {
        dim: size // bins.get(dim, 1) for dim, size in xr.Coordinates(coords, {}).sizes.items()
    }
    return world.coords(sizes) | world.carrier()


@quietly()
def carried(coords: Coords) -> World:
    """The description that rides in `coords`, moved along with any slices taken of them since."""
    attrs = coords[CARRIER].attrs if CARRIER in coords else {}
    if not {"header", "axes"} <= set(attrs):
        return World(fits.Header())
    world = World(fits.Header.fromstring(attrs["header"], sep="\n"), json.loads(attrs["axes"]))
    try:
        return _moved_to(world, coords) if world.axes else world
    except WCS_ERRORS:
        warn("its coordinates were changed after it was read, so its FITS description is dropped")
        return World(context(world.header))


def _moved_to(world: World, coords: Coords) -> World:
    """The description moved to an image that has been sliced since, and now has these `coords`.

    Points along the new image's diagonal are traced back, through their world coordinates, to the
    pixels of the old one. Raises a ValueError unless those lie in even steps.
    """
    shape = world.along_axes(xr.Coordinates(coords, {}).sizes, 1)
    new = np.linspace(0, shape - 1, shape.max()).round().astype(int)  # (point, axis)
    diagonal = {dim: xr.Variable("point", at) for dim, at in zip(world.axes, new.T, strict=True)}
    wcs = _wcs(world.header)
    places = wcs.wcs_pix2world(new, 0)  # an axis that has no coordinate stays as it was
    for axis, dim in enumerate(world.axes):
        coord = coords.get(f"world_{dim}", coords.get(dim))
        if coord is not None:
            coord.get_axis_num(dim)  # which fails if a single pixel was selected
            scale = factor(coord.attrs.get("units", ""), wcs.wcs.cunit[axis]) or 1
            places[:, axis] = scale * coord.isel(diagonal, missing_dims="ignore").values
    has_place = np.isfinite(places).all(axis=1)  # a pixel may lie off the Sun
    new = new[has_place]
    old = wcs.wcs_world2pix(places[has_place], 0)
    step = np.round((old[-1] - old[0]) / np.maximum(new[-1] - new[0], 1))
    step[step == 0] = 1
    first = np.round(2 * (old[0] - step * new[0])) / 2
    if not np.allclose(old, first + step * new, rtol=0, atol=5 * TOLERANCE * abs(step)):
        raise ValueError("the steps are uneven")
    return world.resampled(first, step)


def context(header: fits.Header, start: pd.Timestamp | None = None) -> fits.Header:
    """The keywords of `CONTEXT`, with DATE-OBS as the standard has it."""
    keys = matching(header, descriptions.CONTEXT)
    kept = fits.Header({key: header[key] for key in keys if text(header, key)})
    start = start_of(header) or start
    if start and not re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+", text(header, "DATE-OBS")):
        kept["DATE-OBS"] = start.isoformat()
    return kept


def _read(
    header: fits.Header, dims: list[str], hdus: fits.HDUList | None, start: pd.Timestamp | None
) -> tuple[World, World]:
    """All that can be evaluated, and what can be carried: the pixel axes that have no table."""
    kept = context(header, start)
    axes = range(1, len(dims) + 1)
    try:
        header = descriptions.tidied(header)
        header = without_axes(header, [axis for axis in axes if dims[axis - 1] in FRAME])
        if not any(is_scaled(header, axis) for axis in axes):
            return World(kept), World(kept)
        try:
            _wcs(header, hdus)
        except WCS_ERRORS as error:  # such as for a slit's latitude with no longitude
            header = descriptions.linear_only(header)
            _wcs(header, hdus)
            warn(f"{_refusal(error)}; only linear axes are kept")
        plain = without_axes(header, _tabulated(header))
        names = [*dims, *[""] * (WCS(plain).naxis - len(dims))]
        described = {
            axis: dim
            for axis, dim in enumerate(names, 1)
            if not dim or is_scaled(plain, axis) or "-" in text(plain, f"CTYPE{axis}")
        }
        if described:
            kept = rearranged(plain, list(described)) + kept
    except WCS_ERRORS as error:
        warn(f"{_refusal(error)}; they are dropped")
        return World(kept), World(kept)
    return World(header, names), World(kept, list(described.values()))


def _refusal(error: Exception) -> str:
    cause = str(error).strip().split("\n")[-1].rstrip(".")
    return f"astropy cannot read its world coordinates ({cause})"


def _tabulated(header: fits.Header) -> list[int]:
    return [int(key[2:-2]) for key in matching(header, r"PS\d+_0")]


def _wcs(header: fits.Header, hdus: fits.HDUList | None = None) -> WCS:
    wcs = WCS(descriptions.unprojected(header, _tabulated(header)), fobj=hdus)
    wcs.wcs.set()
    return wcs


def _values(wcs: WCS, axis: int, grid: Sequence[ArrayLike]) -> Floats:
    """World coordinate `axis` on a `grid` of pixels along each axis, all counted from 0."""
    pixels = np.broadcast_arrays(*np.ix_(*grid))
    values = np.empty(pixels[0].shape)
    for box in boxes(whole(values.shape), BLOCK_POINTS):
        values[box] = wcs.wcs_pix2world(*(along[box] for along in pixels), 0)[axis]
    if axis == wcs.wcs.lng:  # −1″ is not to come back as 359.9997°
        values -= 360 * np.round((values - wcs.wcs.crval[axis]) / 360)
    return values
