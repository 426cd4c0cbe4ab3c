"""The dask graphs of a lazy result. Arrays are (others..., coupled..., exposure, beam)."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask import delayed

from subnyquist.core.blocks import Box, shape_of
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.variables import DTYPES
from subnyquist.execution.pieces import Piece
from subnyquist.execution.tiles import GroupSolver, Survey

Dims = Mapping[str, tuple[Hashable, ...]]


def by_chunks(
    solve: Callable[..., Arrays],
    dims: Dims,
    sizes: Mapping[Hashable, int],
    coupled: int,
    counts: Any,
    error: Any | None,
) -> dict[str, Any]:
    """One task for each of the input's chunks, once these hold whole groups."""
    others = counts.ndim - 2 - coupled
    chunks: dict[int, int | str] = dict.fromkeys(range(others, counts.ndim), -1)
    counts = da.asarray(counts)
    if any(len(counts.chunks[axis]) > 1 for axis in range(others, others + coupled)):
        chunks |= dict.fromkeys(range(others), "auto")
    inputs = [counts := counts.rechunk(chunks)]
    if error is not None:
        inputs.append(da.broadcast_to(da.asarray(error), counts.shape).rechunk(counts.chunks))

    symbol = {dim: f"d{number}" for number, dim in enumerate(sizes)}
    given = ",".join([*list(symbol.values())[:coupled], "frame", "beam"])
    returned = [",".join(symbol[dim] for dim in own) for own in dims.values()]
    arrays = da.apply_gufunc(
        partial(_in_order, solve, tuple(dims)),
        ",".join([f"({given})"] * len(inputs)) + "->" + ",".join(f"({own})" for own in returned),
        *inputs,
        output_dtypes=[DTYPES.get(name, float) for name in dims],
        output_sizes={symbol[dim]: size for dim, size in sizes.items()},
    )
    return dict(zip(dims, arrays, strict=True))


def _in_order(
    solve: Callable[..., Arrays], names: tuple[str, ...], counts: Any, error: Any = None
) -> tuple[np.ndarray, ...]:
    solved = solve(counts, error)
    return tuple(solved[name] for name in names)


def by_tiles(group: GroupSolver, dims: Dims, counts: Any, error: Any | None) -> dict[str, Any]:
    """One task for each group's survey, and one for each tile. Tiles ignore the input's chunks."""
    counts = da.asarray(counts)
    error = None if error is None else da.asarray(error)
    others, cores = counts.shape[: -2 - len(group.sizes)], group.cores()
    layout = tuple(map(len, cores))
    grids = {name: np.empty(others + layout, object) for name in group.solver.method.outputs}
    grids["frame_shift"] = np.empty(others, object)

    def piece(other: tuple[int, ...], box: Box) -> tuple[Any, ...]:
        place = (*other, *box)
        return box, counts[place], None if error is None else _part(error, counts.shape, place)

    def keep(name: str, at: tuple[int, ...], value: Any, pixels: tuple[int, ...]) -> None:
        shape = pixels + group.solver.shape(name)
        array = da.from_delayed(value, shape, DTYPES.get(name, float))
        grids[name][at] = array[(None,) * len(others)]

    for other in np.ndindex(others):
        survey = delayed(partial(_survey, group))(*piece(other, group.sample))
        keep("frame_shift", other, survey[0], ())
        for tile in np.ndindex(layout):
            core = tuple(spans[i] for spans, i in zip(cores, tile, strict=True))
            solved = delayed(partial(_tile, group, core))(
                survey, *piece(other, group.extent(core, None))
            )
            for name in group.solver.method.outputs:
                keep(name, other + tile, solved[name], shape_of(core))
    return {
        name: da.block(grid.reshape(grid.shape + (1,) * len(group.solver.shape(name))).tolist())
        for name, grid in grids.items()
        if name in dims
    }


def _part(error: Any, shape: tuple[int, ...], place: tuple[Any, ...]) -> Any:
    """`error` at `place`, without spelling out the axes along which it is constant."""
    error = error[(None,) * (len(shape) - error.ndim)]
    kept = [
        at if size > 1 else (slice(None) if isinstance(at, slice) else 0)
        for at, size in zip(place, error.shape, strict=False)
    ]
    return error[tuple(kept)]


def _survey(group: GroupSolver, box: Box, counts: Any, error: Any) -> Survey:
    return group.survey(Piece(box, counts, error))


def _tile(
    group: GroupSolver, core: Box, survey: Survey, box: Box, counts: Any, error: Any
) -> dict[str, np.ndarray]:
    return group.solve_tile(Piece(box, counts, error), core, survey)
