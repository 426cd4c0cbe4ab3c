"""All that is to be solved, carried out in memory, as a dask graph, or streamed through workers.

Each burst of a scan, and each window of time, is a request of its own. `tasks.py` cuts it into
boxes and `stages.py` solves those. Here their results are put in their places.
"""

import operator
from bisect import bisect_left
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.blocks import Block
from subnyquist.demodulators import variables
from subnyquist.demodulators.interface import Method
from subnyquist.execution import tasks, windows
from subnyquist.execution.parallel import ordered_map
from subnyquist.execution.reader import Call, Reader
from subnyquist.execution.request import Request
from subnyquist.execution.survey import Survey
from subnyquist.observation import bursts
from subnyquist.observation.dataset import Observation

Task = tuple[int, Block, partial, tuple]
"""The number of a task's burst or window, its result's place, its function and its arguments."""


@dataclass(frozen=True)
class Plan:
    """The requests that make up one result, and how theirs are put together.

    Attributes:
        requests: one for each burst of a scan, in the order of `bursts.places`; else just one.
        coords: the result's coordinates.
        windows: the exposures of each window of time, from `windows.plan`; empty if there are none.
        scan: the sizes of the scanned dimensions; empty for an ordinary observation.
    """

    requests: list[Request]
    coords: dict[Hashable, xr.Variable]
    windows: Sequence[slice] = ()
    scan: dict[Hashable, int] = field(default_factory=dict)

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """The lengths of the result's possible dimensions, with room for the longest burst."""
        longest = max(self.requests, key=lambda request: request.observation.timing.steps)
        of_variables = variables.sizes(longest.method, longest.channels)
        return of_variables | {"time": len(self.windows)} | self.scan | longest.pixel_sizes

    def run(self) -> xr.Dataset:
        """The whole result. It is lazy if the counts are backed by dask."""
        seen = self.requests[0].observation
        if seen.counts.chunks or getattr(seen.counts_error, "chunks", None):
            solved = map(self._deferred, self._tasks(_later))
        else:
            solved = map(_carry_out, self._tasks(operator.call))
        blocks, parts = zip(*(self._placed(*each) for each in solved), strict=True)
        result = parts[0].drop_vars(parts[0].data_vars)
        for name in parts[0]:
            result[name] = _assembled(blocks, [part.variables[name] for part in parts])
        return result.assign_coords({k: v for k, v in self.coords.items() if k not in result})

    def stream(self, workers: int) -> Iterator[tuple[Block, xr.Dataset]]:
        """Each block's place and result, with no coordinates. Only a few are ever in memory."""
        for solved in ordered_map(_carry_out, self._tasks(operator.call), workers):
            yield self._placed(*solved)

    @cached_property
    def _parts(self) -> list[tuple[Block, Request]]:
        """Each burst or window, and its place in the result."""
        parts = []
        for place, request in zip(bursts.places(self.scan), self.requests, strict=True):
            burst = {dim: slice(index, index + 1) for dim, index in place.items()}
            for during, observation in windows.each(request.observation, self.windows):
                parts.append((burst | during, replace(request, observation=observation)))
        return parts

    def _tasks(self, call: Call) -> Iterator[Task]:
        # The faults of a series are found once, and serve all its windows. A scan has no windows.
        of_whole = Survey(Reader(self.requests[0], call), has_windows=True)
        for number, (place, request) in enumerate(self._parts):
            reader = Reader(request, call)
            survey = of_whole if self.windows else Survey(reader)
            faults_of = partial(survey.faults, place.get("exposure"))
            for block, function, arguments in tasks.tasks(reader, faults_of):
                yield number, place | block, function, arguments

    def _deferred(self, task: Task) -> tuple[int, Block, dict[str, Any]]:
        """What `_carry_out` gives, as dask arrays."""
        import dask.array

        number, block, function, arguments = task
        request = self._parts[number][1]
        sizes = variables.sizes(request.method, request.channels)
        sizes |= {dim: side.stop - side.start for dim, side in block.items()}
        solved = _later(function, *arguments)
        arrays = {
            name: dask.array.from_delayed(
                solved[name], [sizes[dim] for dim in dims], variables.DTYPES.get(name, float)
            )
            for name, dims in request.dims.items()
        }
        return number, block, arrays

    def _placed(
        self, number: int, block: Block, arrays: dict[str, Any]
    ) -> tuple[Block, xr.Dataset]:
        """A task's result with its labels, and with the dimensions of the windows or the scan."""
        result = self._parts[number][1].label(arrays)
        if self.windows:
            result = windows.along_time(result, self.coords)
        if self.scan:
            del result.attrs["step_time"]  # each burst has its own
            result = bursts.padded(result, self.sizes).expand_dims(list(self.scan))
        return block, result


def apply(method: Method, simulated: Observation) -> xr.Dataset:
    """The result for counts that need no screening."""
    request = Request(method, simulated, screened=False)
    request.channels.require(method)
    return Plan([request], simulated.pixel_coords).run()


def _carry_out(task: Task) -> tuple[int, Block, dict[str, Any]]:
    number, block, function, arguments = task
    return number, block, function(*arguments)


def _later(function: Any, *arguments: Any) -> Any:
    import dask  # optional

    return dask.delayed(function)(*arguments)


def _assembled(blocks: Sequence[Block], parts: Sequence[xr.Variable]) -> xr.Variable:
    """The variable that the `parts` tile, each in the place of its block."""
    dims = parts[0].dims
    corners = [[block.get(dim, slice(0, 1)).start for dim in dims] for block in blocks]
    starts = [sorted(set(along)) for along in zip(*corners, strict=True)]
    grid = np.empty(list(map(len, starts)), object)
    for corner, part in zip(corners, parts, strict=True):
        grid[tuple(map(bisect_left, starts, corner))] = part.data
    return xr.Variable(dims, np.block(grid.tolist()), parts[0].attrs)
