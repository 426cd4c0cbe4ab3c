"""A request carried out: in memory, as a dask graph, or streamed through workers.

Each window of time is an observation of its own, which `tasks.py` reads, bins and cuts up, and
`stages.py` solves. Here their results are put in their places, and labelled.
"""

import operator
from bisect import bisect_left
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.blocks import Block
from subnyquist.core.errors import InputError
from subnyquist.demodulators import variables
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import CoupledMethod, group_dims
from subnyquist.demodulators.interface import Method
from subnyquist.execution import binning, stages, tasks, windows
from subnyquist.execution.parallel import ordered_map
from subnyquist.observation.dataset import Observation

Task = tuple[Block, partial, tuple]
"""Where its result belongs, and the function and arguments that give it."""


@dataclass(frozen=True)
class Request:
    """What is to be solved, and how."""

    method: Method
    observation: Observation
    windows: Sequence[slice] | None = None
    """The exposures of each, from `windows.plan`."""
    bins: binning.Bins = field(default_factory=dict)
    mueller: Floats | None = None
    """Of the optics to take out, for the components that are measured."""
    screened: bool = True
    """Simulated counts need not be."""

    def __post_init__(self) -> None:
        reserved = [*self.outputs, "usable", "flags", *["shift_axis"] * bool(self.method.register)]
        taken = [dim for dim in self.pixel_sizes if dim in reserved]
        if taken:
            raise InputError(
                f"counts has a dimension {taken[0]}, a name that results use; rename it"
            )
        if not self.windows:
            windows.require(self.method, self.observation)

    @cached_property
    def pixel_sizes(self) -> dict[Hashable, int]:
        """Of the result, in the order of the counts."""
        return binning.sizes(self.observation, self.bins)

    @cached_property
    def group(self) -> dict[Hashable, int]:
        """The dimensions whose pixels were exposed together; often there are none."""
        dims = group_dims(self.method, self.pixel_sizes, self.screened)
        return {dim: self.pixel_sizes[dim] for dim in dims}

    @property
    def sizes(self) -> dict[Hashable, int]:
        """Of all the result's dimensions."""
        timing, components = self.observation.timing, self.observation.rows.shape[-1]
        sizes = variables.sizes(self.method, timing, components) | {"time": len(self.windows or ())}
        sizes |= self.pixel_sizes
        return {dim: sizes[dim] for name in self.outputs for dim in self.dims_of(name)}

    @property
    def others(self) -> dict[Hashable, int]:
        return {dim: size for dim, size in self.pixel_sizes.items() if dim not in self.group}

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.method.outputs + ("frame_shift",) * bool(self.method.register)

    def dims_of(self, name: str) -> tuple[Hashable, ...]:
        """Of an output's plain array. Windows join along its steps or frames, or else `time`."""
        inner_dims = variables.VARIABLES[name][0]
        windowed = ["time"] if self.windows and not {"step", "exposure"} & set(inner_dims) else []
        return (
            *windowed,
            *self.others,
            *(self.group if name != "frame_shift" else ()),
            *inner_dims,
        )


def run(request: Request) -> xr.Dataset:
    """The result, with no pixel coordinates. It is lazy if the counts are backed by dask."""
    counts, error = request.observation.counts, request.observation.counts_error
    if counts.chunks or (error is not None and error.chunks):
        parts = [_deferred(request, *task) for task in _tasks(request, _later)]
    else:
        parts = list(map(_carry_out, _tasks(request, operator.call)))
    placed = [(block, _with_time(request, arrays)) for block, arrays in parts]
    return _label(request, {name: _assembled(request, name, placed) for name in request.outputs})


def apply(method: Method, observation: Observation, **options: Any) -> xr.Dataset:
    """The result with its coordinates, for the `options` of a `Request` that has no bins."""
    request = Request(method, observation, **options)
    return with_coords(
        run(request), observation.pixel_coords | windows.coordinates(observation, request.windows)
    )


def with_coords(result: xr.Dataset, coords: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    return result.assign_coords({k: v for k, v in coords.items() if k not in result.variables})


def stream(request: Request, workers: int) -> Iterator[tuple[Block, xr.Dataset]]:
    """Each block's place and result, with no pixel coordinates. Only a few are ever in memory."""
    for block, arrays in ordered_map(_carry_out, _tasks(request, operator.call), workers):
        yield block, _label(request, _with_time(request, arrays))


def _tasks(request: Request, call: tasks.Call) -> Iterator[Task]:
    method = request.method
    sizes = request.others | request.group
    group = request.group
    for during, observation in windows.each(request.observation, request.windows):
        channels = Channels(observation.rows, observation.timing)
        read = tasks.reader(method, observation, sizes, request.bins, call)
        solve = partial(stages.run, method, channels, group, request.screened, request.mueller)
        for core, *rest in tasks.tasks(
            method, channels, read, sizes, group, request.screened, call
        ):
            yield during | dict(zip(sizes, core, strict=True)), partial(solve, core), tuple(rest)


def _carry_out(task: Task) -> tuple[Block, dict[str, Any]]:
    block, function, arguments = task
    return block, function(*arguments)


def _later(function: Any, *arguments: Any) -> Any:
    import dask  # optional

    return dask.delayed(function)(*arguments)


def _deferred(
    request: Request, block: Block, function: partial, arguments: tuple
) -> tuple[Block, dict[str, Any]]:
    """What `_carry_out` gives, as dask arrays."""
    import dask.array

    sizes = request.sizes | {dim: side.stop - side.start for dim, side in block.items()}
    solved = _later(function, *arguments)
    arrays = {}
    for name in request.outputs:
        shape = [
            sizes[dim] for dim in request.dims_of(name) if dim != "time" or not request.windows
        ]
        arrays[name] = dask.array.from_delayed(
            solved[name], shape, variables.DTYPES.get(name, float)
        )
    return block, arrays


def _with_time(request: Request, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """With an axis for the window, in those outputs that have `time`."""
    return {
        name: array[(None,) * (len(request.dims_of(name)) - array.ndim)]
        for name, array in arrays.items()
    }


def _assembled(request: Request, name: str, parts: Sequence[tuple[Block, Any]]) -> Any:
    """The whole array of the output `name`, from its blocks."""
    dims = request.dims_of(name)
    corners = [[block.get(dim, slice(0, 1)).start for dim in dims] for block, _ in parts]
    starts = [sorted(set(along)) for along in zip(*corners, strict=True)]
    grid = np.empty(list(map(len, starts)), object)
    for corner, (_, arrays) in zip(corners, parts, strict=True):
        grid[tuple(map(bisect_left, starts, corner))] = arrays[name]
    return np.block(grid.tolist())


def _label(request: Request, arrays: Mapping[str, Any]) -> xr.Dataset:
    method, observation = request.method, request.observation
    result = xr.Dataset({name: (request.dims_of(name), array) for name, array in arrays.items()})
    result = result.transpose(*["time"] * bool(request.windows), *request.pixel_sizes, ...)
    for dim in sorted({"component", "other_component"}.intersection(result.dims)):
        result.coords[dim] = list(COMPONENTS[: observation.rows.shape[-1]])
    variables.describe(result, observation.counts.attrs.get("units"))
    result.attrs = {"method": method.name, "step_time": observation.timing.step_time}
    if isinstance(method, CoupledMethod):
        result.attrs["shared_dims"] = " ".join(map(str, request.group)) or "none"
    if method.register:
        result.coords["shift_axis"] = [str(dim) for dim in method.register]
    if request.windows:
        result.attrs["window"] = windows.seconds(observation, request.windows[0].stop)
    if request.bins:
        result.attrs["bin"] = max(request.bins.values())
        result.attrs["bin_dims"] = " ".join(map(str, request.bins))
    if request.mueller is not None:
        result.attrs["mueller"] = request.mueller.ravel()
    return result.assign_attrs(method.settings)
