"""A FITS header's world coordinates, made fit for astropy.wcs, which rearranges and writes them."""

import math
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS, WCSHDO_P17, WCSHDO_safe
from numpy.typing import ArrayLike

from subnyquist.core.errors import InputError, warn
from subnyquist.files.fits.text import factor, fits_unit, matching, text, without
from subnyquist.observation.units import as_number

WCS_ERRORS = (ValueError, KeyError, TypeError, MemoryError, AssertionError, IndexError)
CONTEXT = (
    r"(DATE|MJD|TIME)[-_](OBS|BEG|AVG|END)|(DATE|M?JD)REF[IF]?|TIMESYS|TIMEUNIT|T_(OBS|REC)|\w{3,4}_OBS"
    r"|OBSGEO-.|RSUN_\w+|SOLAR_\w+|CAR_ROT|TELESCOP|INSTRUME|DETECTOR|OBSRVTRY|OBSERVER|OBJECT"
    r"|WAVELNTH|WAVEUNIT|WAVEBAND|FILTER|REST(WAV|FRQ)|SPECSYS|VELOSYS"
    r"|WAVEREF|OBS_VR|POLCCONV|POLCANGL"
)
"""The keywords that say when, from where and with what an image was taken."""
_DISTORTION = r"[AB]P?_(ORDER|\d+_\d+)|C[PQ]DIS\d|D[PQ]\d.*|D2IM.*|WAT\d_\d+"


@contextmanager
def quietly() -> Iterator[None]:
    """Astropy reports each keyword that it completes, such as MJD-OBS from DATE-OBS."""
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def without_axes(header: fits.Header, axes: Iterable[int]) -> fits.Header:
    axis = "(" + "|".join(map(str, axes)) + ")"
    own = rf"C(TYPE|UNIT|RPIX|RVAL|DELT|ROTA){axis}|P[SV]{axis}_\d+"
    return without(header, rf"({own}|(PC|CD)0*({axis}_\d+|\d+_0*{axis}))[A-Z]?")


def alternates(header: fits.Header) -> list[str]:
    """The letter of each description besides the primary one."""
    return sorted({key[-1] for key in matching(header, r"C(TYPE|RVAL)\d+[A-Z]")})


def is_scaled(header: fits.Header, axis: int) -> bool:
    """Whether the axis has more of a scale than its own index."""
    scale = [header.get(f"{key}{axis}") for key in ("CUNIT", "CRPIX", "CRVAL", "CDELT")]
    if scale[-1] is not None:
        return scale != [None, 1, 0, 1] or bool(matching(header, rf"CD{axis}_\d+|PS{axis}_0"))
    return bool(matching(header, rf"(CD|PC){axis}_\d+|PS{axis}_0"))


def tidied(header: fits.Header) -> fits.Header:
    """With the standard's spellings for older ones, and without distortions."""
    header = _undistorted(header)
    for key in matching(header, r"CUNIT\d+[A-Z]?"):
        header[key] = fits_unit(text(header, key))
    for key in matching(header, r"(CRPIX|CRVAL|CDELT|CROTA|PC|CD)[\d_]+[A-Z]?"):
        # wcslib passes over a number in quotes in silence, and stumbles over a blank.
        stated = text(header, key)
        number = as_number(stated)
        if number is not None:
            header[key] = number
        elif stated:
            raise InputError(f"{key} must be a number, not {stated!r}")
        else:
            del header[key]
    for key in matching(header, r"(PC|CD)\d{6}"):
        header.setdefault(f"{key[:2]}{int(key[2:5])}_{int(key[5:])}", header.pop(key))
    turned = [int(key[-1]) for key in matching(header, r"CROTA[2-9]") if header[key]]
    if turned and not matching(header, r"(PC|CD)\d+_\d+"):
        _turn(header, max(turned))
    return without(header, r"CROTA\d+")


def _turn(header: fits.Header, y: int) -> None:
    """CROTA as a PC matrix. wcslib does that for a projection only, and not for SOLAR-Y."""
    x = y - 1
    angle = math.radians(header[f"CROTA{y}"])
    aspect = (header.get(f"CDELT{y}") or 1) / (header.get(f"CDELT{x}") or 1)
    header[f"PC{x}_{x}"] = math.cos(angle)
    header[f"PC{x}_{y}"] = -math.sin(angle) * aspect
    header[f"PC{y}_{x}"] = math.sin(angle) / aspect
    header[f"PC{y}_{y}"] = math.cos(angle)


def _undistorted(header: fits.Header) -> fits.Header:
    """A tangent projection has no parameters past the fourth; SCAMP's polynomial has."""
    terms = matching(header, _DISTORTION)
    has_polynomial = matching(header, r"PV\d_([5-9]|\d\d)")
    header = header.copy()
    for key in matching(header, r"CTYPE\d"):
        kind = text(header, key)
        if kind.endswith("-TPV") or (has_polynomial and re.search("-(TAN|TNX)", kind)):
            terms += matching(header, rf"PV{key[-1]}_\d+")
        header[key] = re.sub("-(TPV|TNX)", "-TAN", kind).removesuffix("-SIP")
    if any(key[:3] != "WAT" or "cor" in text(header, key) for key in terms):
        warn("the distortion terms of its world coordinates are ignored")
    return without(header, "|".join(terms))


def unprojected(header: fits.Header, axes: Collection[int]) -> fits.Header:
    """With `axes` of no type and unit, so that wcslib neither projects nor converts them.

    It would take a look-up table to be in degrees or metres, whatever its unit.
    """
    header = without(header, "|".join(f"C(TYPE|UNIT){axis}" for axis in axes))
    header.update({f"CTYPE{axis}": "LOOK-TAB" for axis in axes if f"PS{axis}_0" in header})
    return header


def linear_only(header: fits.Header) -> fits.Header:
    """With each type in lower case, such as hplt, which wcslib takes for a plain linear axis."""
    kinds = {key: text(header, key) for key in matching(header, r"CTYPE\d+")}
    header = without(header, r".*\d[A-Z]")  # the alternates
    header.update({key: kind.split("-")[0].lower() for key, kind in kinds.items()})
    curved = [key for key, kind in kinds.items() if re.search("-(LOG|GR[IA]|.2.)$", kind)]
    return without_axes(header, [int(key[5:]) for key in curved])


@quietly()
def rearranged(
    header: fits.Header, order: Sequence[int], first: ArrayLike = 0, step: ArrayLike = 1
) -> fits.Header:
    """The description of the axes `order`, counted from 1; a 0 adds an axis.

    Pixel p of each, counted from 0, lies where `first + step * p` did. `WCS.slice` takes no
    negative step. The matrix is split into CDELT and PC, as sunpy takes a pixel's size from CDELT.
    """
    result = fits.Header()
    for key in ["", *alternates(header)]:
        try:
            wcs = WCS(header, key=key or " ")
            wcs.pixel_shape = None  # `sub` fails on axes beyond the image's
            wcs = wcs.sub(list(order))
            matrix = wcs.wcs.get_cdelt()[:, None] * wcs.wcs.get_pc() * step
        except WCS_ERRORS:
            if not key:
                raise
            warn(f"its alternate world coordinates {key} are ignored")
            continue
        scales = np.copysign(np.linalg.norm(matrix, axis=1), matrix.diagonal())
        if wcs.wcs.has_cd():
            del wcs.wcs.cd
        wcs.wcs.pc = matrix / scales[:, None]
        wcs.wcs.cdelt = scales
        wcs.wcs.crpix = (wcs.wcs.crpix - 1 - first) / step + 1
        cards = wcs.to_header(relax=WCSHDO_P17 | WCSHDO_safe, key=key or " ")
        for axis, old in enumerate(order, 1):
            _convert(cards, f"{axis}{key}", text(header, f"CUNIT{old}{key}"))
        # Its comments name the units that were replaced, and its dates may be guesses.
        result.update({name: cards[name] for name in without(cards, f"(DATE|MJD).*|{CONTEXT}")})
    return result


def _convert(header: fits.Header, axis: str, unit: str) -> None:
    """Back to `unit`, from the degrees and metres that wcslib turns to."""
    scale = unit and factor(header.get(f"CUNIT{axis}", ""), unit)
    if scale:
        header[f"CUNIT{axis}"] = unit
        for name in (f"CRVAL{axis}", f"CDELT{axis}"):
            header[name] = float(f"{header[name] * scale:.15g}")
