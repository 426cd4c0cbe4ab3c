"""Series of frames to observations: in memory, in a file each, or all in one file as a scan."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.files.atomic import require_room, scratch
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.results import write_as
from subnyquist.frames import outline, storing, summary
from subnyquist.frames.beams import Beam
from subnyquist.frames.calibration import DetectorNoise
from subnyquist.frames.cameras import Calibrations, cameras_for
from subnyquist.frames.series import Series
from subnyquist.frames.stacking import Stack
from subnyquist.observation.bursts import Labels


@dataclass(frozen=True)
class Stacker:
    """What all the series of a night share. Each method also returns its lines of the summary."""

    beams: tuple[Beam, Beam]
    calibrations: list[Calibrations]
    noise: DetectorNoise
    split: Sequence[str]
    align: bool

    def load(self, series: Series, name: str) -> tuple[xr.Dataset, list[str]]:
        stack, verdict = self._aligned(series)
        shape = len(self.noise.variables), *self.beams[0].shape, len(series.rows), 2
        values = np.empty(shape, np.float32)
        for slot, arrays in enumerate(stack.exposures()):
            values[:, :, :, slot] = np.transpose(arrays, (0, 2, 3, 1))
        observation = outline.of_series(series, self.beams).assign_attrs(stack.removed)
        for variable, array in zip(self.noise.variables, values, strict=True):
            observation[variable] = (storing.DIMS, array, storing.attributes(variable))
        return observation, [*summary.of_stack(stack, name), *verdict]

    def write(self, series: Series, output: Path, part: Path) -> list[str]:
        """A few frames at a time, to the scratch file `part`, which is to become `output`."""
        stack, verdict = self._aligned(series)
        bare = outline.of_series(series, self.beams).assign_attrs(stack.removed)
        kind = format_of(output)
        names = self.noise.variables
        require_room(output.parent, self._bytes(series) * (1 if kind == "netcdf" else 3))
        with ExitStack() as files:
            store = part if kind == "netcdf" else files.enter_context(scratch(output))
            with storing.created(bare, names, self.beams[0].shape, store) as variables:
                storing.fill(variables, (), stack.exposures())
            if kind != "netcdf":
                with open_netcdf(store) as stored:
                    write_as(kind, stored[[*names, *bare.data_vars]], part)
        return [*summary.of_stack(stack, output), *verdict]

    def write_scan(self, scan: Mapping[Labels, Series], output: Path, part: Path) -> list[str]:
        """A burst at a time, so that only one burst's darks, flats and frames are in memory."""
        bare = outline.of_scan(scan, self.split, self.beams)
        dims = bare["step_time"].dims
        require_room(output.parent, sum(map(self._bytes, scan.values())))
        lines = [f"{output}: a scan over {', '.join(f'{bare.sizes[d]} of {d}' for d in dims)}"]
        with storing.created(bare, self.noise.variables, self.beams[0].shape, part) as variables:
            for labels, series in scan.items():
                stack, verdict = self._aligned(series)
                place = dict(zip(dims, labels, strict=True))
                index = [bare.indexes[dim].get_loc(label) for dim, label in place.items()]
                storing.fill(variables, index, stack.exposures())
                name = ", ".join(f"{dim} {label}" for dim, label in place.items())
                lines += [*summary.of_stack(stack, name), *verdict]
            variables[0].group().history = "\n".join(lines)  # with each burst's alignment
        return lines

    def _bytes(self, series: Series) -> int:
        """Of two beams in single precision."""
        return 8 * len(self.noise.variables) * math.prod(self.beams[0].shape) * len(series.rows)

    def _aligned(self, series: Series) -> tuple[Stack, list[str]]:
        """The series with its misalignment measured and to be taken out, and what to tell of it."""
        stack = Stack(series, cameras_for(series, self.calibrations, self.noise, self.split))
        found = stack.measure_misalignment()
        verdict = summary.of_misalignment(found, self.beams[1], self.align)
        if found.mirror:
            raise InputError(f"{series.start.frames[-1].path}: {verdict[0]}")
        if self.align:
            stack.correct(found)
        return stack, verdict
