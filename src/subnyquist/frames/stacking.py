"""A series of frames to an observation, in memory or in a file."""

from collections.abc import Hashable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from subnyquist.core import progress
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import about
from subnyquist.files.atomic import require_room, scratch
from subnyquist.files.fits import world
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.results import write_as
from subnyquist.frames import alignment, resampling, storing
from subnyquist.frames.alignment import Misalignment
from subnyquist.frames.beams import Beam
from subnyquist.frames.calibration import Camera, Exposure, read_exposure
from subnyquist.frames.series import Series
from subnyquist.observation.dataset import assemble
from subnyquist.observation.stamps import LOGGED

ALIGNMENT_FRAMES = 200


@dataclass
class Tally:
    """Of the beams' pixels, over all frames."""

    saturated: int = 0
    saturated_frames: int = 0
    dead: int = 0
    """Pixels that have no value in any frame."""


@dataclass
class Stack:
    series: Series
    cameras: list[Camera]
    correction: Floats | None = None
    """The terms of beam 2's misalignment that are to be taken out."""
    ringing: Floats | float = 0.0
    tally: Tally = field(default_factory=Tally)

    @property
    def beams(self) -> tuple[Beam, Beam]:
        return self.cameras[0].beams[0], self.cameras[-1].beams[-1]

    def measure_misalignment(self) -> Misalignment:
        """From a sample of the frames, drawn at random since a stride could follow the cycle."""
        shots = self.series.shots
        drawn = sorted(np.random.default_rng(0).permutation(list(shots))[:ALIGNMENT_FRAMES])

        def exposures() -> Iterator[Exposure]:
            with progress.stage("comparing beams", len(drawn)) as advance:
                for slot in drawn:
                    yield read_exposure(self.cameras, shots[slot].frames)
                    advance(1)

        return alignment.measure(*alignment.intensities(exposures, self.series.rows[drawn]))

    def correct(self, found: Misalignment) -> None:
        self.correction = found.correction
        if found.hot is not None:
            self.ringing = resampling.ringing_of(found.hot, found.correction)

    def load(self) -> xr.Dataset:
        shape = len(self._variables), *self.beams[0].shape, len(self.series.rows), 2
        values = np.empty(shape, np.float32)
        for slot, arrays in enumerate(self._exposures()):
            values[:, :, :, slot] = np.transpose(arrays, (0, 2, 3, 1))
        variables = zip(self._variables.items(), values, strict=True)
        return self._outline().assign({n: (storing.DIMS, v, attrs) for (n, attrs), v in variables})

    def write(self, output: Path, part: Path) -> None:
        """A few frames at a time, to the scratch file `part`, which is to become `output`."""
        shape, kind, outline = self.beams[0].shape, format_of(output), self._outline()
        values = len(self._variables) * 2 * shape[0] * shape[1] * len(self.series.rows)
        require_room(output.parent, values * (4 if kind == "netcdf" else 12))
        with ExitStack() as files:
            store = part if kind == "netcdf" else files.enter_context(scratch(output))
            storing.store(outline, shape, self._variables, self._exposures(), store)
            if kind != "netcdf":
                with open_netcdf(store) as stored:
                    write_as(kind, stored[[*self._variables, *outline.data_vars]], part)

    @property
    def _variables(self) -> dict[str, dict[str, str]]:
        names = ["counts"] if self.cameras[0].noise.gain is None else ["counts", "counts_error"]
        return {name: {"units": "count"} for name in names}

    def _outline(self) -> xr.Dataset:
        """The observation but for its counts."""
        series = self.series
        starts, names = np.full(len(series.rows), np.nan), np.full(len(series.rows), "", object)
        for slot, shot in series.shots.items():
            starts[slot] = shot.seconds - series.start.seconds
            names[slot] = Path(shot.frames[0].label).name.encode(errors="replace").decode()
        outline = assemble(xr.DataArray(), series.rows, series.exposure_time).drop_vars("counts")
        outline["exposure_time"] = outline["step_time"]
        outline["modulation"].attrs.update(LOGGED if series.is_logged else {})
        outline.coords["frame_start"] = ("exposure", starts, {"units": "s"})
        outline.coords["frame_file"] = ("exposure", names)
        outline.attrs.update(beam1=str(self.beams[0]), beam2=str(self.beams[1]))
        if self.correction is not None:
            outline.attrs["beam2_shift_removed"] = self.correction[:2]
            outline.attrs["beam2_rotation_removed_deg"] = np.degrees(self.correction[2])
            outline.attrs["beam2_scale_removed"] = self.correction[3]
        return outline.assign_coords(self._coordinates())

    def _coordinates(self) -> dict[Hashable, xr.Variable]:
        """The date and the world coordinates of beam 1, from the first frame's header."""
        first, beam = self.series.frames(0)[0], self.beams[0]
        header = self.cameras[0].image(first).header
        start = first.moment.date() if first.moment.dated else None
        with about(first.path):
            return world.of_cut(header, beam.rows, beam.columns, start)

    def _exposures(self) -> Iterator[list[Floats]]:
        """The counts, and errors if known, of every exposure: NaN if lost, +inf where saturated."""
        shape, last = self.beams[0].shape, max(self.series.shots)
        dead = np.ones(shape, bool)
        with progress.stage("stacking", len(self.series.shots)) as advance:
            for slot in range(len(self.series.rows)):
                if slot not in self.series.shots:
                    yield [np.full((2, *shape), np.nan) for _ in self._variables]
                    continue
                exposure = read_exposure(self.cameras, self.series.shots[slot].frames)
                if self.correction is not None and self.correction.any():
                    exposure = resampling.align(exposure, self.correction, self.ringing)
                arrays = [np.where(exposure.saturated, np.inf, exposure.counts)]
                if exposure.variance is not None:
                    arrays.append(np.sqrt(exposure.variance))
                dead &= np.isnan(arrays[0]).any(axis=0)
                if slot == last and dead.all():
                    raise InputError(
                        f"{self.series.start.frames[0].path}: no pixel has a value in both beams, "
                        "in this frame or any later one"
                    )
                self.tally.dead = int(dead.sum())
                self.tally.saturated += int(exposure.saturated.sum())
                self.tally.saturated_frames += bool(exposure.saturated.any())
                advance(1)
                yield arrays
