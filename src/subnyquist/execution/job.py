"""A method, set up for an observation: it solves any box of pixels, and labels the outputs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Bools, Floats
from subnyquist.core.blocks import Box
from subnyquist.core.errors import InputError
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.coupling import CoupledMethod, coupled_dims
from subnyquist.demodulators.flags import keep_causes
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.variables import VARIABLES, describe
from subnyquist.execution import binning, foreoptics
from subnyquist.execution.batching import Solver
from subnyquist.execution.pieces import Piece, with_causes
from subnyquist.execution.windows import channels_of, coordinates
from subnyquist.observation.dataset import Observation
from subnyquist.screening import screen
from subnyquist.screening.sequence import group_sequence_flag

if TYPE_CHECKING:
    from subnyquist.execution.tiles import GroupSolver, Survey

CLOCK_DIMS = {"step", "exposure"}
"""The windows of a variable along one of these are joined end to end; the rest gain `time`."""


class ScreenedSolver(Solver):
    """For counts that a real camera took."""

    def solve_singly(self, batch: Batch) -> Arrays:
        return screen.solve_singly(self.method, self.channels, batch)

    def readable_frames(self, counts: Floats, error: Floats | None) -> tuple[Bools, np.ndarray]:
        return screen.readable_frames(self.method, self.channels, counts, error)

    def group_flag(self, batch: Batch) -> int:
        return group_sequence_flag(self.channels, batch)


@dataclass(frozen=True)
class Job:
    """It holds none of the counts. Boxes and plain arrays have the `others` first."""

    spans: Sequence[slice]
    """The exposures of each window. Without windows, one span holds them all."""
    solvers: Sequence[Solver]
    """One for each span."""
    times: Mapping[str, xr.Variable]
    """The windows' coordinates; none without windows."""
    sizes: Mapping[Hashable, int]
    """Of the result's pixel dimensions, in the order of the counts."""
    coupled: tuple[Hashable, ...]
    """The dimensions of a group, whose pixels are solved together; often there are none."""
    unit: str | None
    bins: binning.Bins
    mueller: Floats | None
    """Of the optics to take out, for the components that are measured."""

    @classmethod
    def of(
        cls,
        method: Method,
        observation: Observation,
        *,
        windows: Sequence[slice] | None = None,
        bins: binning.Bins | None = None,
        mueller: Floats | None = None,
        screened: bool = True,
    ) -> "Job":
        """`windows` and `bins` are from their `plan`. Simulated counts need not be `screened`."""
        if method.saturation is None:
            method = replace(method, saturation=observation.saturation)
        bins = bins or {}
        sizes = {dim: size // bins.get(dim, 1) for dim, size in observation.pixel_sizes.items()}
        reserved = [*method.outputs, "usable", "flags"]
        if method.register:
            reserved += ["frame_shift", "shift_axis"]
        if taken := [dim for dim in sizes if dim in reserved]:
            raise InputError(
                f"counts has a dimension {taken[0]}, a name that results use; rename it"
            )
        spans = windows or [slice(0, observation.timing.exposures)]
        kind = ScreenedSolver if screened else Solver
        solvers = [kind(method, channels_of(observation, span)) for span in spans]
        if not windows:
            channels = solvers[0].channels
            channels.require(method.least_exposures(channels.components), method.name)
        times = coordinates(observation, windows) if windows else {}
        unit = observation.counts.attrs.get("units")
        return cls(spans, solvers, times, sizes, coupled_dims(method, sizes), unit, bins, mueller)

    @property
    def method(self) -> Method:
        return self.solvers[0].method

    @property
    def others(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.sizes if dim not in self.coupled)

    @property
    def axes(self) -> tuple[Hashable, ...]:
        return (*self.others, *self.coupled)

    @cached_property
    def groups(self) -> "list[GroupSolver]":
        """One for each span."""
        from subnyquist.execution.tiles import GroupSolver  # SciPy's images are slow to import

        sizes = tuple(self.sizes[dim] for dim in self.coupled)
        axes = tuple(self.coupled.index(dim) for dim in self.method.register)
        return [GroupSolver(solver, sizes, axes) for solver in self.solvers]

    @cached_property
    def outputs(self) -> dict[str, dict[Hashable, int]]:
        """The dimensions and sizes of each output, as a plain array."""
        outputs = {}
        for name in (*self.method.outputs, *(["frame_shift"] if self.method.register else [])):
            dims: Sequence[Hashable] = VARIABLES[name][0]
            own = dict(zip(dims, self.solvers[0].shape(name), strict=True))
            windowed: dict[Hashable, int] = {"time": len(self.spans)} if self.times else {}
            if CLOCK_DIMS & own.keys():
                own[dims[0]] = sum(solver.shape(name)[0] for solver in self.solvers)
                windowed = {}
            pixels = self.others if name == "frame_shift" else self.axes
            outputs[name] = windowed | {dim: self.sizes[dim] for dim in pixels} | own
        return outputs

    def survey(self, pieces: Sequence[Piece]) -> "list[Survey]":
        """Of each span of a group that is solved in tiles, from `pieces` that hold its sample."""
        return [group.survey(piece) for group, piece in zip(self.groups, pieces, strict=True)]

    def solve(
        self, core: Box, pieces: Sequence[Piece], surveys: "Sequence[Survey] | None" = None
    ) -> Arrays:
        """The `outputs` in `core`, from a piece for each span. Whole groups need no `surveys`."""
        parts = []
        for number, piece in enumerate(pieces):
            if self.coupled:
                out = self.groups[number].solve(piece, core, surveys[number] if surveys else None)
            else:
                out = self.solvers[number].solve(piece.counts, piece.error)
            if (spoilt := piece.cut(core).spoilt) is not None:
                out["flag"][:] = keep_causes(with_causes(out["flag"], spoilt) | spoilt)
            parts.append(out if self.mueller is None else foreoptics.taken_out(self.mueller, out))
        if not self.times:
            return parts[0]
        joined = {}
        for name, dims in self.outputs.items():
            arrays = [part[name] for part in parts]
            if clock := [axis for axis, dim in enumerate(dims) if dim in CLOCK_DIMS]:
                joined[name] = np.concatenate(arrays, clock[0])
            else:
                joined[name] = np.stack(arrays)
        return joined

    def label(self, arrays: Mapping[str, Any]) -> xr.Dataset:
        """The `outputs` as a result, with no pixel coordinates."""
        method, channels = self.method, self.solvers[0].channels
        order = [*(["time"] if self.times else []), *self.sizes]
        variables = {
            name: xr.Variable(tuple(dims), arrays[name]) for name, dims in self.outputs.items()
        }
        result = xr.Dataset(variables, self.times).transpose(*order, ...)
        for dim in ("component", "other_component"):
            if dim in result.dims:
                result.coords[dim] = list(COMPONENTS[: channels.components])
        describe(result, self.unit)
        result.attrs = {"method": method.name, "step_time": channels.timing.step_time}
        if isinstance(method, CoupledMethod):
            result.attrs["shared_dims"] = " ".join(map(str, self.coupled)) or "none"
        if method.register:
            result.coords["shift_axis"] = [str(dim) for dim in method.register]
        if self.times:
            result.attrs["window"] = self.times["window_length"].values[0].item()
        if self.bins:
            result.attrs["bin"] = max(self.bins.values())
            result.attrs["bin_dims"] = " ".join(map(str, self.bins))
        if self.mueller is not None:
            result.attrs["mueller"] = self.mueller.ravel()
        return result.assign_attrs(method.settings)
