"""World coordinates from a FITS header, through astropy.wcs.

Each pixel dimension gets its coordinates. The description itself, with the date and the observer,
rides along in the attributes of the scalar coordinate `wcs`, as a CF grid mapping does, so that
`world_writing` can give a FITS result the same.
"""

import json
import math
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from astropy import wcs as astropy_wcs
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import blocks
from subnyquist.core.notices import warn
from subnyquist.files.fits.text import factor, fits_unit
from subnyquist.files.formats import FITS_WCS_KEYS
from subnyquist.observation.dataset import FRAME

CARRIER = "wcs"
TOLERANCE = 0.01
"""In pixels: a coordinate that varies less along other axes is given along its own alone."""
BLOCK_POINTS = 250_000
WCS_ERRORS = (ValueError, KeyError, TypeError, MemoryError, AssertionError, IndexError)
_CONTEXT = re.compile(
    r"(DATE|MJD|TIME)[-_](OBS|BEG|AVG|END)|(DATE|M?JD)REF[IF]?|TIMESYS|TIMEUNIT|T_(OBS|REC)|\w{3,4}_OBS"
    r"|OBSGEO-.|RSUN_\w+|SOLAR_\w+|CAR_ROT|TELESCOP|INSTRUME|DETECTOR|OBSRVTRY|OBSERVER|OBJECT"
    r"|WAVELNTH|WAVEUNIT|WAVEBAND|FILTER|REST(WAV|FRQ)|SPECSYS|VELOSYS"
)
_DISTORTION = re.compile(r"[AB]P?_(ORDER|\d+_\d+)|C[PQ]DIS\d|D[PQ]\d.*|D2IM.*")
_OF_AXES = re.compile(r"(?:C(?:TYPE|UNIT|RPIX|RVAL|DELT|ROTA)|P[SV](?=\d+_))(\d+)(?:_\d+)?[A-Z]?")
_OF_MATRIX = re.compile(r"(?:PC|CD)0*(\d+)_0*(\d+)[A-Z]?")


def coordinates(
    header: fits.Header, sizes: Mapping[Hashable, int], hdus: fits.HDUList | None = None
) -> dict[str, xr.Variable]:
    """The coordinates of an image of `sizes`, slowest axis first. `hdus` hold any look-up tables.

    Coordinates that vary along several axes, as on a turned image, are named `world_<dimension>`.
    """
    dims = [str(dim) for dim in reversed(list(sizes))]
    header = _without_axes(_tidied(header), [n for n, dim in enumerate(dims, 1) if dim in FRAME])
    carried, axes, coords = context_of(header), list[str](), {}
    if any(_is_described(header, axis) for axis in range(1, len(dims) + 1)):
        try:
            with quietly():
                coords = _evaluate(header, dims, sizes, hdus)
                description, axes = _description(header, dims)
            carried.extend(description, update=True)
        except WCS_ERRORS as error:
            cause = (str(error).strip().splitlines() or ["?"])[-1].rstrip(".")
            warn(f"astropy cannot read its world coordinates ({cause}); only linear axes are kept")
            coords = _linear(header, dims, sizes)
    if len(carried):
        attrs = {"header": carried.tostring("\n", endcard=False, padding=False)}
        coords[CARRIER] = xr.Variable((), 0, attrs | {"axes": json.dumps(axes)})
    return coords


def context_of(header: fits.Header) -> fits.Header:
    """When, from where and with what the image was taken."""
    context = fits.Header()
    for key in filter(_CONTEXT.fullmatch, header):
        try:
            if header[key] is not None:
                context[key] = header[key]
        except (fits.VerifyError, ValueError):
            warn(f"the keyword {key} is ignored, as it cannot be read")
    return context


@contextmanager
def quietly() -> Iterator[None]:
    """Astropy reports each keyword that it completes, such as MJD-OBS from DATE-OBS."""
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def keys_of(header: fits.Header) -> list[str]:
    """Of the primary description, and of each alternate one."""
    found = (re.fullmatch(r"C(?:TYPE|RVAL)\d+([A-Z])", key) for key in header)
    return [" ", *sorted({own[1] for own in found if own})]


def header_of(wcs: WCS, key: str, units: Sequence[str]) -> fits.Header:
    """The keywords of `wcs`, in `units` rather than the degrees and metres that wcslib turns to."""
    header = wcs.to_header(relax=astropy_wcs.WCSHDO_P17 | astropy_wcs.WCSHDO_safe, key=key)
    key = key.strip()
    for axis, unit in enumerate(units, 1):
        if scale := unit and factor(header.get(f"CUNIT{axis}{key}", ""), unit):
            header[f"CUNIT{axis}{key}"] = unit
            for name in (f"CRVAL{axis}{key}", f"CDELT{axis}{key}"):
                header[name] = float(f"{header[name] * scale:.15g}")
    for name in header:
        header.comments[name] = ""  # they name the units that were replaced
    return header


def world_values(wcs: WCS, axis: int, pixels: Mapping[int, np.ndarray], unit: str) -> Floats:
    """World coordinate `axis` at the `pixels` of some axes, all counted from 0, in `unit`."""
    grid = np.broadcast_arrays(*(pixels.get(own, 0.0) for own in range(wcs.naxis)))
    points = np.stack([own.ravel() for own in grid], axis=1).astype(float)
    values = wcs.wcs_pix2world(points, 0)[:, axis].reshape(grid[0].shape)
    if axis == wcs.wcs.lng:  # −1″ is not to come back as 359.9997°
        values = values - 360 * np.round((values - wcs.wcs.crval[axis]) / 360)
    return values * (factor(wcs.wcs.cunit[axis], unit) or 1)


def _tidied(header: fits.Header) -> fits.Header:
    header = header.copy()
    for key in [key for key in header if re.fullmatch(r"CUNIT\d+[A-Z]?", key)]:
        header[key] = fits_unit(str(header[key] or ""))
    if distortion := set(filter(_DISTORTION.fullmatch, header)):
        warn("the distortion terms of its world coordinates are ignored")
        for key in distortion:
            header.remove(key, remove_all=True)
        for key in [key for key in header if key.startswith("CTYPE")]:
            header[key] = str(header[key]).removesuffix("-SIP")
    return header


def _without_axes(header: fits.Header, axes: Sequence[int]) -> fits.Header:
    header = header.copy()
    for key in set(header):
        found = _OF_AXES.fullmatch(key) or _OF_MATRIX.fullmatch(key)
        if found and set(map(int, found.groups())) & set(axes):
            header.remove(key, remove_all=True)
    return header


def _is_described(header: fits.Header, axis: int) -> bool:
    """Whether the axis has more of a scale than its own index."""
    if any(re.fullmatch(rf"CD{axis}_\d+|PS{axis}_0", key) for key in header):
        return True
    own = [header.get(f"{key}{axis}") for key in ("CUNIT", "CRPIX", "CRVAL", "CDELT")]
    return own[-1] is not None and own != [None, 1, 0, 1]


def _evaluate(
    header: fits.Header, dims: list[str], sizes: Mapping[Hashable, int], hdus: fits.HDUList | None
) -> dict[str, xr.Variable]:
    wcs, coords = WCS(header, fobj=hdus), {}
    wcs.wcs.set()
    tables = [(header.get(f"PS{n}_0"), header.get(f"PS{n}_1")) for n in range(1, len(dims) + 1)]
    for axis, dim in enumerate(dims):
        if not _is_described(header, axis + 1):
            continue
        others = [
            other
            for other in range(len(dims))
            if other != axis and dims[other] not in FRAME
            if wcs.axis_correlation_matrix[axis, other]
            or (tables[axis][0] and tables[other] == tables[axis])
        ]
        unit = str(header.get(f"CUNIT{axis + 1}", ""))
        if unit and factor(wcs.wcs.cunit[axis], unit) is None:  # a spelling that wcslib mended
            unit = str(wcs.wcs.cunit[axis]) or unit
        attrs = {"units": unit} if unit else {}
        lengths = {own: sizes[dims[own]] for own in sorted([axis, *others], reverse=True)}
        if (line := _line(wcs, axis, lengths, unit)) is not None:
            coords[dim] = xr.Variable(dim, line, attrs | _keywords(header, axis + 1, line))
            continue
        if tables[axis][0]:
            warn(f"{dim} is tabulated over several axes; a FITS result has it as an extension only")
        values = np.empty(list(lengths.values()))
        for block in blocks({dims[own]: size for own, size in lengths.items()}, BLOCK_POINTS):
            pixels = dict(zip(lengths, np.ogrid[tuple(block.values())], strict=True))
            values[tuple(block.values())] = world_values(wcs, axis, pixels, unit)
        coords[f"world_{dim}"] = xr.Variable([dims[own] for own in lengths], values, attrs)
    return coords


def _line(wcs: WCS, axis: int, lengths: Mapping[int, int], unit: str) -> Floats | None:
    """The coordinate along its own axis, if the others hardly change it."""
    others = [own for own in lengths if own != axis]
    places = [np.arange(lengths[axis]), *(np.linspace(0, lengths[own] - 1, 3) for own in others)]
    pixels = dict(zip([axis, *others], np.meshgrid(*places, indexing="ij"), strict=True))
    lines = world_values(wcs, axis, pixels, unit).reshape(lengths[axis], -1)
    middle = lines[:, lines.shape[1] // 2]
    pixel = np.ptp(middle) / max(len(middle) - 1, 1)
    return middle if not others or np.ptp(lines, axis=1).max() <= TOLERANCE * pixel else None


def _keywords(header: fits.Header, axis: int, line: Floats) -> dict[str, str | float]:
    """The axis's own keywords, if they alone give `line`; else its kind, such as WAVE."""
    own = {key: header[f"{key}{axis}"] for key in FITS_WCS_KEYS if f"{key}{axis}" in header}
    if "CDELT" in own and np.abs(linear(own, len(line)) - line).max() <= TOLERANCE * abs(
        own["CDELT"]
    ):
        return own
    kind = str(own.get("CTYPE", ""))[:4].rstrip("-")
    is_celestial = re.fullmatch(r"RA|DEC|.LON|.LAT|..LN|..LT", kind)
    return {"CTYPE": kind} if kind and not is_celestial else {}


def linear(keywords: Mapping[Any, Any], size: int) -> Floats:
    offsets = np.arange(1, size + 1) - keywords.get("CRPIX", 0.0)
    return keywords.get("CRVAL", 0.0) + keywords["CDELT"] * offsets


def _linear(
    header: fits.Header, dims: list[str], sizes: Mapping[Hashable, int]
) -> dict[str, xr.Variable]:
    """For a header that wcslib refuses, such as a slit's with a latitude and no longitude."""
    coords = {}
    for axis, dim in enumerate(dims, 1):
        own = {key: header[f"{key}{axis}"] for key in FITS_WCS_KEYS if f"{key}{axis}" in header}
        row = [key for key in header if re.fullmatch(rf"(PC|CD){axis}_\d+|CROTA\d+", key)]
        is_plain = all(header[key] == (1 if key == f"PC{axis}_{axis}" else 0) for key in row)
        is_plain &= not re.search(r"-(LOG|TAB|GR[IA]|.2.)$", str(own.get("CTYPE")))
        is_plain &= not any(isinstance(own.get(key), str) for key in ("CRPIX", "CRVAL", "CDELT"))
        if is_plain and own.get("CDELT"):
            unit = {"units": own["CUNIT"]} if own.get("CUNIT") else {}
            coords[dim] = xr.Variable(dim, linear(own, sizes[dim]), own | unit)
    return coords


def _description(header: fits.Header, dims: list[str]) -> tuple[fits.Header, list[str]]:
    """The keywords of the pixel axes alone, and the dimension of each; "" if beyond the image.

    Tabulated axes are left out, since their coordinates hold all that there is to them.
    """
    tabulated = [n for n in range(1, len(dims) + 1) if f"PS{n}_0" in header]
    header = _without_axes(header, tabulated)
    count = WCS(header).naxis
    names = [*dims, *[""] * (count - len(dims))]
    kept = [n for n, dim in enumerate(names, 1) if dim not in FRAME and n not in tabulated]
    kept = [
        n
        for n in kept
        if n > len(dims) or _is_described(header, n) or "-" in header.get(f"CTYPE{n}", "")
    ]
    description = fits.Header()
    for key in keys_of(header) if kept else []:
        try:
            wcs = WCS(header, key=key)
            wcs.pixel_shape = None  # `sub` fails on axes beyond the image's
            wcs = wcs.sub(kept)
            units = [header.get(f"CUNIT{axis}{key.strip()}", "") for axis in kept]
            description.extend(header_of(_with_scales(wcs), key, units), update=True)
        except WCS_ERRORS:
            if key == " ":
                raise
            warn(f"its alternate world coordinates {key} are ignored")
    return description, [names[axis - 1] for axis in kept]


def _with_scales(wcs: WCS) -> WCS:
    """A CD matrix as CDELT and PC, since sunpy takes the pixel's size from CDELT."""
    if wcs.wcs.has_cd() and not wcs.wcs.has_pc():
        wcs.wcs.set()
        matrix = wcs.wcs.cd.copy()
        scales = np.array([math.copysign(math.hypot(*row), row[n]) for n, row in enumerate(matrix)])
        del wcs.wcs.cd
        wcs.wcs.pc, wcs.wcs.cdelt = matrix / scales[:, None], scales
    return wcs
