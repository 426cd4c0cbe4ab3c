"""All of a stacked observation but its counts: the modulation, the times and the coordinates."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

from subnyquist.core.errors import about
from subnyquist.files.fits import keywords, world
from subnyquist.files.fits.descriptions import without
from subnyquist.files.regions import Region
from subnyquist.frames.headers import Frame
from subnyquist.frames.images import read_image
from subnyquist.frames.series import Series
from subnyquist.observation import bursts
from subnyquist.observation.dataset import assemble
from subnyquist.observation.stamps import LOGGED


def of_series(series: Series, beams: Sequence[Region]) -> xr.Dataset:
    first = series.frames(0)[0]
    return _placed(_timing(series), first, read_image(first.path).header, beams)


def of_scan(
    scan: Mapping[bursts.Labels, Series], keys: Sequence[str], beams: Sequence[Region]
) -> xr.Dataset:
    """`burst_start` counts from the first frame, whose header gives the date and the place."""
    first = next(iter(scan.values())).frames(0)[0]
    parts = {}
    for labels, series in scan.items():
        start = xr.Variable((), series.start.seconds - first.moment.seconds, {"units": "s"})
        parts[labels] = _timing(series).assign_coords(burst_start=start)
    outline = bursts.scan_of(parts, keys)
    outline["frame_file"] = outline["frame_file"].fillna("")
    outline["burst_start"] = outline["burst_start"].where(outline[bursts.LENGTH] > 0)
    header = read_image(first.path).header
    unit = keywords.wavelength_unit(header)
    if unit and "wavelength" in outline.dims:
        outline["wavelength"].attrs = {"units": unit, "CTYPE": "WAVE"}
    return _placed(outline, first, without(header, "|".join(map(re.escape, keys))), beams)


def _timing(series: Series) -> xr.Dataset:
    """The modulation, and each exposure's time and file."""
    starts = np.full(len(series.rows), np.nan)
    names = np.full(len(series.rows), "", object)
    for slot, shot in series.shots.items():
        starts[slot] = shot.seconds - series.start.seconds
        names[slot] = Path(shot.frames[0].label).name.encode(errors="replace").decode()
    outline = assemble(
        xr.DataArray(starts, dims="exposure"), series.rows, series.exposure_time
    ).drop_vars("counts")
    outline["exposure_time"] = outline["step_time"]
    outline["modulation"].attrs.update(LOGGED if series.is_logged else {})
    return outline.assign_coords(
        frame_start=("exposure", starts, {"units": "s"}), frame_file=("exposure", names)
    )


def _placed(
    outline: xr.Dataset, first: Frame, header: fits.Header, beams: Sequence[Region]
) -> xr.Dataset:
    """With the date and the world coordinates of beam 1."""
    start = first.moment.date() if first.moment.dated else None
    with about(first.path):
        coords = world.of_cut(header, *beams[0], start)
    return outline.assign_coords(coords).assign_attrs(beam1=str(beams[0]), beam2=str(beams[1]))
