"""The date and the world coordinates of beam 1, from the first frame's header."""

from collections.abc import Hashable

import xarray as xr

from subnyquist.core.notices import about
from subnyquist.files.fits import world
from subnyquist.frames.beams import Beam
from subnyquist.frames.images import open_image
from subnyquist.frames.series import Frame


def coordinates(first: Frame, beam: Beam) -> dict[Hashable, xr.Variable]:
    with open_image(first.path) as image:
        header = image.header
    start = first.moment.date() if first.moment.dated else None
    with about(first.path):
        return world.of_cut(header, beam.rows, beam.columns, start)
