"""Series of frames to observations: in memory, in a file each, or all in one file as a scan."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits

from subnyquist.core.errors import about, some, warn
from subnyquist.files.atomic import require_room, scratch
from subnyquist.files.fits import keywords, world
from subnyquist.files.fits.descriptions import without_axes
from subnyquist.files.fits.text import without
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf import open_netcdf
from subnyquist.files.results import extended, write_as
from subnyquist.frames import summary
from subnyquist.frames.camera import CalibratedCamera
from subnyquist.frames.headers import Frame
from subnyquist.frames.images import Image
from subnyquist.frames.series import Series
from subnyquist.frames.stacking import Stack
from subnyquist.observation import bursts
from subnyquist.observation.belonging import EXACT, fact_of
from subnyquist.observation.dataset import duration
from subnyquist.observation.labels import labelled
from subnyquist.observation.names import plain, plain_names
from subnyquist.observation.stamps import LOGGED

Scan = Mapping[bursts.Labels, Series]
"""One series with no labels is an ordinary observation."""

DIMS = ("y", "x", "exposure", "beam")
BUFFER_VALUES = 16_000_000
"""This many values of each variable are held in memory before they are written."""
CHUNK_VALUES = 32_000
"""The values in one chunk of the NetCDF file, which is the least that a reader can fetch."""
IMAGE_AXES = re.compile(r"C(TYPE|UNIT|RPIX|RVAL|DELT|ROTA)[12]|(PC|CD)0*[12]_?\d+")
"""The keywords that say where an image lies. A further axis, such as a wavelength, goes alone."""


class Stacker:
    """What all the series of a night share. Each method also returns its lines of the summary."""

    def __init__(self, cameras: list[CalibratedCamera], split: Sequence[str]) -> None:
        self.cameras = cameras
        self.split = split
        self.beams = [beam for camera in cameras for beam in camera.readout.beams]
        self.variables = ["counts", "counts_error"] if cameras[0].options.gain else ["counts"]

    def load(self, series: Series, name: str) -> tuple[xr.Dataset, list[str]]:
        stack = Stack(series, self.cameras, self.split)
        observation = self._outline({(): series}).assign_attrs(stack.removed)
        shape = len(self.variables), len(series.rows), *self.beams[0].shape, 2
        arrays = np.moveaxis(np.empty(shape, np.float32), 1, 3)  # each frame stays in one piece
        stack.fill(list(arrays), [], held=1)
        variables = self._described(DIMS, arrays)
        return observation.assign(variables), summary.of_stack(stack, name)

    def write(self, scan: Scan, output: Path, part: Path) -> list[str]:
        """A few frames at a time, to the scratch file `part`, which is to become `output`."""
        kind = format_of(output)
        exposures = sum(len(series.rows) for series in scan.values())
        needed = 8 * len(self.variables) * math.prod(self.beams[0].shape) * exposures
        require_room(output.parent, needed if kind == "netcdf" else 3 * needed)
        if kind == "netcdf":
            return self._write_netcdf(scan, output, part)
        with scratch(output) as store:  # FITS has no chunks, and so is written from a NetCDF file
            lines = self._write_netcdf(scan, output, store)
            with open_netcdf(store) as stored:
                write_as(kind, stored, part)
        return lines

    def _write_netcdf(self, scan: Scan, output: Path, path: Path) -> list[str]:
        outline = self._outline(scan)
        labels = outline["step_time"].sizes  # the dimensions of a scan
        shape = *self.beams[0].shape, outline.sizes["exposure"], 2
        chunk = _chunk(*shape)
        dims = *labels, *DIMS
        variables = self._described(
            dims, np.empty([len(self.variables)] + [0] * len(dims), np.float32)
        )
        sizes: dict = dict(zip(DIMS, shape, strict=True))
        storage = {"chunksizes": [1] * len(labels) + chunk, "fill_value": np.nan}
        over = ", ".join(f"{size} of {dim}" for dim, size in labels.items())
        lines = [f"{output}: a scan over {over}"] if over else []
        with extended(outline, variables, sizes, path, **storage) as file:
            for values, series in scan.items():
                place = dict(zip(labels, values, strict=True))
                burst = [outline.indexes[dim].get_loc(value) for dim, value in place.items()]
                stack = Stack(series, self.cameras, self.split)
                stack.fill([file[name] for name in variables], burst, chunk[2])
                name = ", ".join(f"{dim} {value}" for dim, value in place.items())
                lines += summary.of_stack(stack, name or output)
            # A scan's history has each burst's alignment.
            file.setncatts({"history": "\n".join(lines)} if over else stack.removed)
        return lines

    def _described(self, dims: tuple, arrays: np.ndarray) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(dims, array, {"long_name": name.replace("_", " "), "units": "count"})
            for name, array in zip(self.variables, arrays, strict=True)
        }

    def _outline(self, scan: Scan) -> xr.Dataset:
        """All but the counts. The first frame gives the date, and the coordinates of beam 1."""
        first = next(iter(scan.values())).first
        header = Image(first.path).header
        if () in scan:
            outline = _timing(scan[()])
        else:
            parts = {
                labels: _timing(series).assign_coords(
                    burst_start=duration(series.start.seconds - first.seconds)
                )
                for labels, series in scan.items()
            }
            outline = bursts.scan_of(parts, self.split)
            outline["frame_file"] = outline["frame_file"].fillna("")
            outline["burst_start"] = outline["burst_start"].where(outline[bursts.LENGTH] > 0)
            unit = keywords.wavelength_unit(header)
            if unit and "wavelength" in outline.dims:
                outline["wavelength"].attrs = {"units": unit, "CTYPE": "WAVE"}
            header = self._shared(header, [series.first for series in scan.values()])
        # The files' stamps have been judged, and each frame has its row. A lone cube has one stamp.
        if np.count_nonzero(outline["frame_file"]) > first.planes:
            outline["modulation"].attrs |= LOGGED
        with about(first.path):
            outline.coords.update(world.of_cut(header, *self.beams[0], first.date))
        return outline.assign_attrs(beam1=str(self.beams[0]), beam2=str(self.beams[1]))

    def _shared(self, header: fits.Header, firsts: list[Frame]) -> fits.Header:
        """The first burst's `header`, less what does not hold for every burst's first frame.

        Its date stays, since `burst_start` counts from that.
        """
        cards = pd.DataFrame([dict(frame.cards) for frame in firsts])
        ignored = plain_names(self.cameras[0].options.ignore) - plain_names(self.split)
        differing = [
            key
            for key in cards
            if cards[key].nunique(dropna=False) > 1 and plain(key) not in ignored
        ]
        moved = list(filter(IMAGE_AXES.fullmatch, differing))
        if moved:
            warn(
                f"the bursts differ in {some(moved)}, so the scan has no world coordinates. A "
                "folder as the output keeps each burst's, and --ignore of those keywords keeps "
                "the first one's"
            )
        axes = [axis for axis in range(1, 10) if moved or f"CRVAL{axis}" in differing]
        if axes:
            header = without_axes(header, axes)
        labels = [key for key in differing if key in self.split or fact_of(key) is not EXACT]
        return without(header, "|".join(map(re.escape, labels)))


def _timing(series: Series) -> xr.Dataset:
    """The modulation, and each exposure's time and file."""
    starts = np.full(len(series.rows), np.nan)
    names = np.full(len(series.rows), "", object)
    for slot, frame in series.frames.items():
        starts[slot] = frame.seconds - series.start.seconds
        names[slot] = Path(frame.label).name.encode(errors="replace").decode()
    step = duration(series.exposure_time)
    return xr.Dataset(
        {"modulation": labelled(series.rows), "step_time": step, "exposure_time": step},
        {"frame_start": ("exposure", starts, step.attrs), "frame_file": ("exposure", names)},
    )


def _chunk(rows: int, columns: int, exposures: int, beams: int) -> list[int]:
    """Frames come one by one, and are read back as each pixel's whole series.

    So a chunk is a small tile, over as many frames as memory holds. Each is written once, and a
    reader of a few pixels skips the others.
    """
    held = _even_part(exposures, BUFFER_VALUES // (beams * rows * columns))
    pixels = CHUNK_VALUES // (beams * held)
    height = _even_part(rows, math.isqrt(pixels))
    return [height, _even_part(columns, pixels // height), held, beams]


def _even_part(size: int, limit: int) -> int:
    """At most `limit`, and such that the last part of `size` is about as large as the others."""
    return math.ceil(size / math.ceil(size / max(limit, 1)))
