"""World coordinates, from a FITS header to a dataset and back.

Each pixel dimension gets its coordinates. The description itself, with the date and the observer,
rides along in the attributes of the scalar coordinate `wcs`, as a CF grid mapping does, so that a
FITS result can be given the same.
"""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Sizes, blocks
from subnyquist.core.errors import warn
from subnyquist.files.fits.descriptions import (
    CONTEXT,
    WCS_ERRORS,
    is_scaled,
    linear_only,
    matching,
    quietly,
    rearranged,
    tidied,
    unprojected,
    without,
    without_axes,
)
from subnyquist.files.fits.keywords import start_of, text
from subnyquist.files.fits.text import factor
from subnyquist.observation.dataset import FRAME

Coords = Mapping[Hashable, xr.Variable]

CARRIER = "wcs"
TOLERANCE = 0.01
"""A coordinate is given along its own axis alone if it varies by fewer pixels along the others."""
BLOCK_POINTS = 250_000
"""wcslib works out the coordinates of this many pixels at once."""


@dataclass(frozen=True)
class World:
    header: fits.Header
    axes: Sequence[str]
    """The dimension of each axis of the header; "" for one beyond the image, such as a slit's."""

    def carrier(self) -> dict[Hashable, xr.Variable]:
        cards = self.header.tostring("\n", endcard=False, padding=False)
        attrs = {"header": cards, "axes": json.dumps(list(self.axes))}
        return {CARRIER: xr.Variable((), 0, attrs)} if cards else {}

    def resampled(self, first: Mapping[str, float], step: Mapping[str, float]) -> "World":
        """For an image whose pixel p, along each dimension, is `first + step * p` of this one."""
        if not self.axes:
            return self
        order = range(1, len(self.axes) + 1)
        moves = [first.get(dim, 0) for dim in self.axes], [step.get(dim, 1) for dim in self.axes]
        return replace(self, header=rearranged(self.header, order, *moves) + context(self.header))

    def keywords(self, dims: Sequence[Hashable]) -> fits.Header:
        """The description with its axes where `dims` have them; none if they cannot be parted."""
        order = [self.axes.index(dim) + 1 if dim in self.axes else 0 for dim in dims]
        if set(self.axes) - {""} <= set(dims):
            order += [axis for axis, dim in enumerate(self.axes, 1) if not dim]
        try:
            with quietly():
                return rearranged(self.header, order) if any(order) else fits.Header()
        except WCS_ERRORS:  # `dims` have only one of two axes that are coupled
            return fits.Header()


def coordinates(
    header: fits.Header,
    sizes: Sizes,
    hdus: fits.HDUList | None = None,
    start: pd.Timestamp | None = None,
) -> dict[Hashable, xr.Variable]:
    """The coordinates of an image of `sizes`, slowest axis first. `hdus` hold any look-up tables.

    Coordinates that vary along several axes, as on a turned image, are named `world_<dimension>`.
    `start` dates an image whose header does not.
    """
    dims = [str(dim) for dim in reversed(list(sizes))]
    with quietly():
        whole, world = _read(header, dims, hdus, start)
        return _evaluated(whole, sizes, hdus) | world.carrier()


def of_cut(
    header: fits.Header, rows: range, columns: range, start: pd.Timestamp | None = None
) -> dict[Hashable, xr.Variable]:
    """The coordinates of a part of a series' first frame, which may be a plane of a cube."""
    header = without_axes(header, range(3, header["NAXIS"] + 1))
    header = without(header, "(DATE|MJD|TIME)[-_](AVG|END)|XPOSURE|TELAPSE")  # of that one frame
    with quietly():
        _, world = _read(header, ["x", "y"], None, start)
        first = {"y": rows.start, "x": columns.start}
        step = {"y": rows.step, "x": columns.step}
        world = world.resampled(first, step)
        return _evaluated(world, {"y": len(rows), "x": len(columns)}) | world.carrier()


def binned(coords: Coords, bins: Sizes) -> dict[Hashable, xr.Variable]:
    """Those of `coords` that FITS describes, for means over `bins` pixels from the first on."""
    steps = {str(dim): size for dim, size in bins.items()}
    sizes = {dim: size // bins.get(dim, 1) for dim, size in _sizes(coords).items()}
    with quietly():
        world = carried(coords).resampled({dim: (n - 1) / 2 for dim, n in steps.items()}, steps)
        return _evaluated(world, sizes) | world.carrier()


def carried(coords: Coords) -> World:
    """The description that rides in `coords`, moved along with any slices taken of them since."""
    attrs = coords[CARRIER].attrs if CARRIER in coords else {}
    if not {"header", "axes"} <= set(attrs):
        return World(fits.Header(), [])
    with quietly():
        world = World(fits.Header.fromstring(attrs["header"], sep="\n"), json.loads(attrs["axes"]))
        try:
            if not _agrees(world, coords):
                world = _moved_to(world, coords)
            if _agrees(world, coords):
                return world
        except WCS_ERRORS:
            pass
    warn("its coordinates were changed after it was read, so its FITS description is dropped")
    return World(context(world.header), [])


def context(header: fits.Header, start: pd.Timestamp | None = None) -> fits.Header:
    """The keywords of `CONTEXT`, with DATE-OBS as the standard has it."""
    kept = fits.Header({key: header[key] for key in matching(header, CONTEXT) if text(header, key)})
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
        header = without_axes(tidied(header), [n for n in axes if dims[n - 1] in FRAME])
        if not any(is_scaled(header, axis) for axis in axes):
            return World(header, []), World(kept, [])
        try:
            _wcs(header, hdus)
        except WCS_ERRORS as error:  # such as for a slit's latitude with no longitude
            header = linear_only(header)
            _wcs(header, hdus)
            warn(f"{_refusal(error)}; only linear axes are kept")
        plain = without_axes(header, [axis for axis in axes if f"PS{axis}_0" in header])
        names = [*dims, *[""] * (WCS(plain).naxis - len(dims))]
        order = [
            axis
            for axis, dim in enumerate(names, 1)
            if not dim or is_scaled(plain, axis) or "-" in text(plain, f"CTYPE{axis}")
        ]
        description = rearranged(plain, order) if order else fits.Header()
    except WCS_ERRORS as error:
        warn(f"{_refusal(error)}; they are dropped")
        return World(header, []), World(kept, [])
    return World(header, names), World(description + kept, [names[axis - 1] for axis in order])


def _refusal(error: Exception) -> str:
    cause = (str(error).strip().splitlines() or ["?"])[-1].rstrip(".")
    return f"astropy cannot read its world coordinates ({cause})"


def _wcs(header: fits.Header, hdus: fits.HDUList | None = None) -> WCS:
    tabulated = [int(key[2:-2]) for key in matching(header, r"PS\d+_0")]
    wcs = WCS(unprojected(header, tabulated), fobj=hdus)
    wcs.wcs.set()
    return wcs


def _evaluated(
    world: World, sizes: Sizes, hdus: fits.HDUList | None = None
) -> dict[Hashable, xr.Variable]:
    """The world coordinate of each scaled axis, at every pixel.

    One that changes along its own axis alone takes that dimension's name. One that changes along
    others too, as on a rotated image, is `world_NAME` over all of those.
    """
    header = world.header
    dims = world.axes
    coords = dict[Hashable, xr.Variable]()
    scaled = [n for n, dim in enumerate(dims) if dim in sizes and is_scaled(header, n + 1)]
    tables = [(header.get(f"PS{n + 1}_0"), header.get(f"PS{n + 1}_1")) for n in range(len(dims))]
    for axis in scaled:
        wcs = _wcs(header, hdus)
        dim = dims[axis]
        coupled: Sizes = {
            dims[other]: sizes[dims[other]]
            for other in reversed(range(len(dims)))
            if dims[other] in sizes and dims[other] not in FRAME
            if wcs.axis_correlation_matrix[axis, other]
            or (tables[axis][0] and tables[other] == tables[axis])
        }
        unit = text(header, f"CUNIT{axis + 1}")
        if unit and factor(wcs.wcs.cunit[axis], unit) is None:  # a spelling that wcslib mended
            unit = str(wcs.wcs.cunit[axis]) or unit
        attrs = {"units": unit} if unit else {}
        samples = {
            str(other): np.linspace(0, size - 1, 3)
            for other, size in coupled.items()
            if other != dim
        }
        lines = _values(wcs, dims, axis, {dim: np.arange(sizes[dim])} | samples, unit)
        lines = lines.reshape(sizes[dim], -1)
        middle = lines[:, lines.shape[1] // 2]
        if not np.ptp(lines, axis=1).max() > TOLERANCE * np.ptp(middle) / max(len(middle) - 1, 1):
            coords[dim] = xr.Variable(dim, middle, attrs | _own_keywords(header, axis + 1, middle))
            continue
        if tables[axis][0]:
            warn(f"{dim} is tabulated over several axes; a FITS result has it as an extension only")
        values = np.empty(list(coupled.values()))
        for block in blocks(coupled, BLOCK_POINTS):
            pixels = {str(other): np.arange(size)[block[other]] for other, size in coupled.items()}
            values[tuple(block.values())] = _values(wcs, dims, axis, pixels, unit)
        coords[f"world_{dim}"] = xr.Variable(list(coupled), values, attrs)
    return coords


def _own_keywords(header: fits.Header, axis: int, line: Floats) -> dict[str, str | float]:
    """The axis's CDELT and the like, if they alone give `line`; else its kind, such as WAVE."""
    keys = ("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT")
    cards = {key: header[f"{key}{axis}"] for key in keys if f"{key}{axis}" in header}
    step = cards.get("CDELT", 0)
    offsets = np.arange(1, len(line) + 1) - cards.get("CRPIX", 0)
    if step and np.allclose(cards.get("CRVAL", 0) + step * offsets, line, 0, TOLERANCE * abs(step)):
        return cards
    kind = re.match(r"(?!RA|DEC|.L[OA]|..L[NT])\w+", text(header, f"CTYPE{axis}"))
    return {"CTYPE": kind[0]} if kind else {}


def _values(
    wcs: WCS, dims: Sequence[str], axis: int, pixels: Mapping[str, ArrayLike], unit: str
) -> Floats:
    """World coordinate `axis` on the grid of `pixels`, all counted from 0, in `unit`."""
    grid = np.meshgrid(*pixels.values(), indexing="ij")
    points = np.zeros((grid[0].size, wcs.naxis))
    for dim, places in zip(pixels, grid, strict=True):
        points[:, dims.index(dim)] = places.ravel()
    values = wcs.wcs_pix2world(points, 0)[:, axis].reshape(grid[0].shape)
    if axis == wcs.wcs.lng:  # −1″ is not to come back as 359.9997°
        values = values - 360 * np.round((values - wcs.wcs.crval[axis]) / 360)
    return values * (factor(wcs.wcs.cunit[axis], unit) or 1)


def _sizes(coords: Coords) -> dict[Hashable, int]:
    return {dim: size for coord in coords.values() for dim, size in coord.sizes.items()}


def _described(world: World, coords: Coords) -> dict[int, xr.Variable]:
    """The coordinate of each axis that has one."""
    found = (coords.get(f"world_{dim}", coords.get(dim)) for dim in world.axes)
    return {axis: coord for axis, coord in enumerate(found) if coord is not None}


def _agrees(world: World, coords: Coords) -> bool:
    """Whether the description gives the coordinates, on a grid that spans the image."""
    sizes = _sizes(coords)
    for axis, coord in _described(world, coords).items():
        if world.axes[axis] not in coord.dims:
            return False
        grid = {str(dim): np.linspace(0, n - 1, 9).astype(int) for dim, n in coord.sizes.items()}
        middle = {dim: [(sizes[dim] - 1) / 2] for dim in world.axes if dim in sizes.keys() - grid}
        unit = coord.attrs.get("units", "")
        expected = _values(_wcs(world.header), world.axes, axis, grid | middle, unit).ravel()
        room = 2 * TOLERANCE * np.ptp(expected) / max(coord.shape)
        if not np.allclose(coord.isel(grid).values.ravel(), expected, 1e-12, room, equal_nan=True):
            return False
    return True


def _moved_to(world: World, coords: Coords) -> World:
    """With the first and the last pixel where `coords` have them, to the nearest half pixel."""
    wcs = _wcs(world.header)
    sizes = _sizes(coords)
    ends = wcs.wcs_pix2world(np.zeros((2, wcs.naxis)), 0)
    for axis, coord in _described(world, coords).items():
        scale = factor(coord.attrs.get("units", ""), wcs.wcs.cunit[axis]) or 1
        ends[:, axis] = scale * coord.values.flat[[0, -1]]
    first, last = np.round(2 * wcs.wcs_world2pix(ends, 0)) / 2
    steps = (last - first) / [max(sizes.get(dim, 1) - 1, 1) for dim in world.axes]
    return world.resampled(
        dict(zip(world.axes, first, strict=True)),
        dict(zip(world.axes, np.where(steps, steps, 1), strict=True)),
    )
