"""The executors of a job's `tasks`: in memory, as a dask graph, or streamed through workers."""

import operator
import uuid
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.blocks import Block
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.variables import DTYPES
from subnyquist.execution.job import Job
from subnyquist.execution.parallel import ordered_map
from subnyquist.execution.tasks import Task, tasks
from subnyquist.observation.dataset import Observation

ROOM_IN_MEMORY = 4
"""No other task is held meanwhile, so tiles can be this much larger, and their margins less."""


def apply(method: Method, observation: Observation, **options: Any) -> xr.Dataset:
    """The result of `method`, with the `options` of `Job.of`."""
    return run(Job.of(method, observation, **options), observation, observation.pixel_coords)


def run(job: Job, observation: Observation, coords: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    """The result, with its pixels' `coords`; lazy if the counts are backed by dask."""
    error = observation.counts_error
    lazy = observation.counts.chunks or (error is not None and error.chunks)
    result = job.label(_as_graph(job, observation) if lazy else _as_arrays(job, observation))
    return result.assign_coords({k: v for k, v in coords.items() if k not in result.variables})


def stream(job: Job, observation: Observation, workers: int) -> Iterator[tuple[Block, xr.Dataset]]:
    """Each block's place and result, with no pixel coordinates. Only a few are ever in memory."""
    for block, arrays in ordered_map(partial(_solve, job), tasks(job, observation), workers):
        yield block, job.label(arrays)


def _solve(job: Job, task: Task) -> tuple[Block, Arrays]:
    return dict(zip(job.axes, task[0], strict=True)), job.solve(*task)


def _as_arrays(job: Job, observation: Observation) -> Arrays:
    out = {
        name: np.empty(tuple(sizes.values()), DTYPES.get(name, float))
        for name, sizes in job.outputs.items()
    }
    for block, arrays in map(partial(_solve, job), tasks(job, observation, room=ROOM_IN_MEMORY)):
        for name, dims in job.outputs.items():
            out[name][tuple(block.get(dim, slice(None)) for dim in dims)] = arrays[name]
    return out


def _as_graph(job: Job, observation: Observation) -> dict[str, Any]:
    """A dask array for each output, with a chunk for each task."""
    import dask  # optional
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    def later(function: Any, *arguments: Any) -> Any:
        return dask.delayed(function)(*arguments)

    listed = list(tasks(job, observation, later))
    solved = [later(partial(job.solve, core), *rest) for core, *rest in listed]
    widths = {
        dim: np.diff([*sorted({core[axis].start for core, *_ in listed}), job.sizes[dim]]).tolist()
        for axis, dim in enumerate(job.axes)
    }
    grid = np.ndindex(*map(len, widths.values()))  # the order in which the tasks come
    places = [dict(zip(job.axes, place, strict=True)) for place in grid]
    out = {}
    for name, sizes in job.outputs.items():
        key = f"{name}-{uuid.uuid4().hex}"
        layer: dict[Any, Any] = {
            (key, *(place.get(dim, 0) for dim in sizes)): (operator.getitem, own.key, name)
            for place, own in zip(places, solved, strict=True)
        }
        chunks = tuple(tuple(widths.get(dim, [size])) for dim, size in sizes.items())
        graph = HighLevelGraph.from_collections(key, layer, solved)
        out[name] = da.Array(graph, key, chunks, DTYPES.get(name, float))
    return out
