"""Run a method over every pixel of an observation, and label what it returns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import CoupledMethod, coupled_dims
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.variables import VARIABLES, describe
from subnyquist.execution.batching import Solver
from subnyquist.observation.dataset import FRAME, Observation
from subnyquist.screening.screen import solve_pixels

if TYPE_CHECKING:
    from subnyquist.execution.tiles import GroupSolver


def apply(method: Method, observation: Observation) -> xr.Dataset:
    """The result dataset; lazy if the counts are backed by dask."""
    job = Job.of(method, observation)
    result = job.label(job.solve(*job.arrays(observation)))
    own = observation.pixel_coords
    return result.assign_coords({k: v for k, v in own.items() if k not in result.variables})


class ScreenedSolver(Solver):
    """For counts that a real camera took."""

    def solve_batch(self, counts: Floats, error: Floats | None, out: Arrays) -> None:
        solve_pixels(self.method, self.channels, counts, error, out)


@dataclass(frozen=True)
class Job:
    """A method, checked against an observation's layout. It holds none of the counts."""

    solver: Solver
    sizes: Mapping[Hashable, int]
    """Of the pixel dimensions, in the order of the counts."""
    coupled: tuple[Hashable, ...]
    """The dimensions of a group, whose pixels are solved together; often there are none."""
    unit: str | None

    @classmethod
    def of(cls, method: Method, observation: Observation) -> "Job":
        if method.saturation is None:
            method = replace(method, saturation=observation.saturation)
        sizes = observation.pixel_sizes
        reserved = [*method.outputs, "usable", "flags"]
        if method.register:
            reserved += ["frame_shift", "shift_axis"]
        if taken := [dim for dim in sizes if dim in reserved]:
            raise InputError(
                f"counts has a dimension {taken[0]}, a name that results use; rename it"
            )
        channels = Channels(observation.rows, observation.timing)
        channels.require(method.least_exposures(channels.components), method.name)
        unit = observation.counts.attrs.get("units")
        return cls(ScreenedSolver(method, channels), sizes, coupled_dims(method, sizes), unit)

    @property
    def others(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.sizes if dim not in self.coupled)

    @cached_property
    def group(self) -> "GroupSolver":
        from subnyquist.execution.tiles import GroupSolver  # SciPy's images are slow to import

        sizes = tuple(self.sizes[dim] for dim in self.coupled)
        axes = tuple(self.coupled.index(dim) for dim in self.solver.method.register)
        return GroupSolver(self.solver, sizes, axes)

    @property
    def dims(self) -> dict[str, tuple[Hashable, ...]]:
        """Those of each output as a plain array, after the `others`."""
        method = self.solver.method
        dims = {name: (*self.coupled, *VARIABLES[name][0]) for name in method.outputs}
        return dims | {"frame_shift": VARIABLES["frame_shift"][0]} if method.register else dims

    def arrays(self, observation: Observation) -> tuple[Any, Any | None]:
        """The counts (others..., coupled..., exposure, beam), and errors that broadcast to them."""
        dims = (*self.others, *self.coupled, *FRAME)
        counts, error = observation.counts.variable, observation.counts_error
        return (
            counts.transpose(*dims).data,
            None if error is None else error.variable.set_dims(dims).data,
        )

    def solve(self, counts: Any, error: Any | None) -> dict[str, Any]:
        """The outputs for `arrays`, as lazy as they are."""
        if not any(hasattr(array, "dask") for array in (counts, error)):
            return self.solve_now(counts, error)
        from subnyquist.execution import lazy  # dask is optional

        if self.coupled and not self.group.fits_one_tile:
            return lazy.by_tiles(self.group, self.dims, counts, error)
        sizes = {dim: self.sizes[dim] for dim in self.coupled}
        for name in self.dims:
            sizes |= zip(VARIABLES[name][0], self.solver.shape(name), strict=True)
        return lazy.by_chunks(self.solve_now, self.dims, sizes, len(self.coupled), counts, error)

    def solve_now(self, counts: np.ndarray, error: np.ndarray | None) -> dict[str, np.ndarray]:
        if not self.coupled:
            return self.solver.solve(counts, error)
        others = counts.shape[: -2 - len(self.coupled)]
        error = None if error is None else np.broadcast_to(error, counts.shape)
        out = self.solver.allocate(counts.shape[:-2])
        out["frame_shift"] = np.zeros(others + self.solver.shape("frame_shift"))
        for at in np.ndindex(others):
            solved = self.group.solve(counts[at], None if error is None else error[at])
            for name, values in solved.items():
                out[name][at] = values
        return {name: out[name] for name in self.dims}

    def label(self, arrays: Mapping[str, Any]) -> xr.Dataset:
        """The outputs as a result, with no pixel coordinates."""
        method, channels = self.solver.method, self.solver.channels
        result = xr.Dataset()
        for name, dims in self.dims.items():
            variable = xr.Variable((*self.others, *dims), arrays[name])
            result[name] = variable.transpose(*self.sizes, ..., missing_dims="ignore")
        for dim in ("component", "other_component"):
            if dim in result.dims:
                result.coords[dim] = list(COMPONENTS[: channels.components])
        describe(result, self.unit)
        result.attrs = {"method": method.name, "step_time": channels.timing.step_time}
        if isinstance(method, CoupledMethod):
            result.attrs["shared_dims"] = " ".join(map(str, self.coupled)) or "none"
        if method.register:
            result.coords["shift_axis"] = [str(dim) for dim in method.register]
        return result.assign_attrs(method.settings)
