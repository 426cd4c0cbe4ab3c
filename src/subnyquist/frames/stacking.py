"""A series of frames to an observation file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import xarray as xr
from tqdm import tqdm

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.files.atomic import replacing, require_room, scratch
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.results import write_as
from subnyquist.frames import alignment, storing
from subnyquist.frames.alignment import Misalignment
from subnyquist.frames.calibration import Calibration, Exposure
from subnyquist.frames.coordinates import coordinates
from subnyquist.frames.series import Series
from subnyquist.observation.dataset import assemble
from subnyquist.observation.stamps import LOGGED

ALIGNMENT_FRAMES = 200
T = TypeVar("T")


@dataclass
class Tally:
    """Of the beams' pixels, over all frames."""

    saturated: int = 0
    saturated_frames: int = 0
    dead: int = 0
    """Pixels that have no value in any frame."""


@dataclass(frozen=True)
class Progress(Generic[T]):
    """`items`, with a progress bar for each slow pass over them."""

    items: Sequence[T]
    task: str

    def __iter__(self) -> Iterator[T]:
        return iter(tqdm(self.items, self.task, unit=" frames", delay=2, mininterval=1))


def measure_misalignment(series: Series, calibration: Calibration) -> Misalignment:
    """From a sample of the frames, drawn at random since a stride could follow the cycle."""
    drawn = np.random.default_rng(0).permutation(len(series.frames))[:ALIGNMENT_FRAMES]
    frames = [series.frames[number] for number in sorted(drawn)]

    def exposures() -> Iterator[Exposure]:
        return (calibration.read(frame.path) for frame in Progress(frames, "comparing beams"))

    rows = np.array([frame.row for frame in frames])
    return alignment.measure(*alignment.intensities(exposures, rows))


def write_observation(
    series: Series, calibration: Calibration, shift: Floats | None, output: Path
) -> Tally:
    """Calibrate each frame, and undo beam 2's `shift` if given. The file is whole or absent."""
    shape, kind, tally = calibration.beams.first.shape, format_of(output), Tally()
    outline = _outline(series, calibration, shift)
    variables = {"counts": {"units": "count"}}
    if calibration.gain is not None:
        variables["counts_error"] = {"units": "count"}
    values = len(variables) * 2 * shape[0] * shape[1] * series.exposures
    with ExitStack() as files:
        final = files.enter_context(replacing(output))
        require_room(output.parent, values * (4 if kind == "netcdf" else 12))
        store = final if kind == "netcdf" else files.enter_context(scratch(output, ".blocks"))
        exposures = _exposures(series, calibration, shift, tally)
        storing.store(outline, shape, variables, exposures, store)
        if tally.dead == shape[0] * shape[1]:
            raise InputError("no pixel has a value in both beams, in any frame")
        if kind != "netcdf":
            with open_netcdf(store) as stored:
                write_as(kind, stored[[*variables, *outline.data_vars]], final)
    return tally


def _outline(series: Series, calibration: Calibration, shift: Floats | None) -> xr.Dataset:
    """The observation but for its counts."""
    starts, names = np.full(series.exposures, np.nan), np.full(series.exposures, "", object)
    first = series.frames[0]
    starts[series.slots] = [own.moment.seconds - first.moment.seconds for own in series.frames]
    names[series.slots] = [own.path.name.encode(errors="replace").decode() for own in series.frames]
    outline = assemble(xr.DataArray(), series.rows, series.exposure_time).drop_vars("counts")
    outline["exposure_time"] = outline["step_time"]
    outline["modulation"].attrs.update(LOGGED)
    outline.coords["frame_start"] = ("exposure", starts, {"units": "s"})
    outline.coords["frame_file"] = ("exposure", names)
    outline.attrs.update(beam1=str(calibration.beams.first), beam2=str(calibration.beams.second))
    if shift is not None:
        outline.attrs["beam2_shift_removed"] = shift
    return outline.assign_coords(coordinates(first, calibration.beams.first))


def _exposures(
    series: Series, calibration: Calibration, shift: Floats | None, tally: Tally
) -> Iterator[list[Floats]]:
    """The counts, and errors if known, of every exposure: NaN if lost, +inf where saturated."""
    frames = dict(zip(series.slots.tolist(), series.frames, strict=True))
    dead = np.ones(calibration.beams.first.shape, bool)
    arrays: list[Floats] = []
    for slot in Progress(range(series.exposures), "stacking"):
        if slot not in frames:  # never the first
            yield [np.full_like(array, np.nan) for array in arrays]
            continue
        exposure = calibration.read(frames[slot].path)
        if shift is not None:
            exposure = alignment.align(exposure, shift)
        arrays = [np.where(exposure.saturated, np.inf, exposure.counts)]
        if exposure.variance is not None:
            arrays.append(np.sqrt(exposure.variance))
        dead &= np.isnan(arrays[0]).any(axis=0)
        tally.dead = int(dead.sum())
        if saturated := int(exposure.saturated.sum()):
            tally.saturated += saturated
            tally.saturated_frames += 1
        yield arrays
