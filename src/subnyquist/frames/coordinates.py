"""The date and the world coordinates of beam 1, from the first frame's header."""

import re

import xarray as xr
from astropy.io import fits

from subnyquist.core.notices import about
from subnyquist.files.fits import world
from subnyquist.frames.beams import Beam
from subnyquist.frames.images import as_number, open_image
from subnyquist.frames.series import Frame

_OF_ONE_FRAME = re.compile(r"(DATE|MJD|TIME)[-_](AVG|END)")
_OF_THE_START = re.compile(r"(DATE|MJD|TIME)[-_]OBS")


def coordinates(first: Frame, beam: Beam) -> dict[str, xr.Variable]:
    with open_image(first.path) as image:
        header = image.header
    for key in set(header):
        if _OF_ONE_FRAME.fullmatch(key) or (first.moment.dated and _OF_THE_START.fullmatch(key)):
            header.remove(key, remove_all=True)
    if first.moment.dated:
        header["DATE-OBS"] = first.moment.date().isoformat()
    for alternate in world.keys_of(header):
        _cut_axis(header, 1, beam.columns, alternate.strip())
        _cut_axis(header, 2, beam.rows, alternate.strip())
    with about(first.path):
        return world.coordinates(header, dict(zip(("y", "x"), beam.shape, strict=True)))


def _cut_axis(header: fits.Header, axis: int, span: range, alternate: str) -> None:
    """Describe the pixels `span` of an axis: move its reference pixel, and scale its column.

    Astropy's own slicing of a WCS knows no negative step.
    """

    def scale(key: str, default: float | None = None) -> None:
        if (value := as_number(str(header.get(key, default)))) is not None:
            header[key] = value * span.step

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern + alternate, key) for key in header)

    if not has(rf"CDELT{axis}") and not has(r"CD\d_\d"):
        return
    reference = as_number(str(header.get(f"CRPIX{axis}{alternate}", 0))) or 0.0
    header[f"CRPIX{axis}{alternate}"] = (reference - 1 - span.start) / span.step + 1
    for row in (1, 2):
        scale(f"CD{row}_{axis}{alternate}")
    if has(r"PC\d_\d"):
        for row in (1, 2):
            scale(f"PC{row}_{axis}{alternate}", default=1 if row == axis else None)
    else:
        scale(f"CDELT{axis}{alternate}")
