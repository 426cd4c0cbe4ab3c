"""What is to be solved, and how its result is labelled."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.blocks import Dims
from subnyquist.demodulators import variables
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import CoupledMethod, group_dims
from subnyquist.demodulators.interface import Method
from subnyquist.execution import binning
from subnyquist.observation.dataset import Observation


@dataclass(frozen=True)
class Request:
    """A method, and one series of frames for it to solve.

    Attributes:
        bins: a bin's width along each dimension that is binned.
        mueller: the Mueller matrix that is to be taken out, cut to the components that are
            measured.
        screened: whether spoilt frames are sought. Simulated counts have none, and can skip that.
    """

    method: Method
    observation: Observation
    bins: binning.Bins = field(default_factory=dict)
    mueller: Floats | None = None
    screened: bool = True

    @cached_property
    def channels(self) -> Channels:
        return Channels(self.observation.rows, self.observation.timing)

    @cached_property
    def pixel_sizes(self) -> dict[Hashable, int]:
        """The lengths of the result's pixel dimensions, in the order of the counts."""
        return binning.sizes(self.observation, self.bins)

    @cached_property
    def group(self) -> dict[Hashable, int]:
        """The dimensions whose pixels were exposed together; often there are none."""
        dims = group_dims(self.method, self.pixel_sizes, self.screened)
        return {dim: self.pixel_sizes[dim] for dim in dims}

    @cached_property
    def axes(self) -> dict[Hashable, int]:
        """The pixel dimensions in the order of the plain arrays, which have the `group` last."""
        others = {dim: size for dim, size in self.pixel_sizes.items() if dim not in self.group}
        return others | self.group

    @property
    def dims(self) -> dict[str, Dims]:
        """The dimensions of each output's plain array."""
        dims = {name: (*self.axes, *variables.VARIABLES[name][0]) for name in self.method.outputs}
        if self.method.register:
            dims["frame_shift"] = (*[*self.axes][: -len(self.group)], "exposure", "shift_axis")
        return dims

    def label(self, arrays: Mapping[str, Any]) -> xr.Dataset:
        """The result from its plain `arrays`, with no pixel coordinates."""
        method = self.method
        result = xr.Dataset({name: (dims, arrays[name]) for name, dims in self.dims.items()})
        result = result.transpose(*self.pixel_sizes, ...)
        for dim in sorted({"component", "other_component"}.intersection(result.dims)):
            result.coords[dim] = list(COMPONENTS[: result.sizes[dim]])
        variables.describe(result, self.observation.counts.attrs.get("units"))

        result.attrs = {"method": method.name, "step_time": self.observation.timing.step_time}
        if isinstance(method, CoupledMethod):
            result.attrs["shared_dims"] = " ".join(map(str, self.group)) or "none"
        if method.register:
            result.coords["shift_axis"] = list(map(str, method.register))
        if self.bins:
            result.attrs["bin"] = max(self.bins.values())
            result.attrs["bin_dims"] = " ".join(map(str, self.bins))
        if self.mueller is not None:
            result.attrs["mueller"] = self.mueller.ravel()
        return result.assign_attrs(method.settings)
