"""A scan carried out: each burst as a request of its own, and their results side by side."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import xarray as xr

from subnyquist.core.blocks import Block
from subnyquist.execution import driver
from subnyquist.execution.driver import Request
from subnyquist.observation import bursts
from subnyquist.observation.validity import masked


@dataclass(frozen=True)
class Plan:
    """All that is to be solved. An ordinary observation is a scan of no dimensions."""

    requests: list[Request]
    """In the order of `bursts.places`."""
    scan: dict[Hashable, int]
    coords: dict[Hashable, xr.Variable]
    """Of the result."""

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """Of all the result's dimensions, with room for the longest burst."""
        longest = max(self.requests, key=lambda request: request.observation.timing.steps)
        return self.scan | longest.sizes

    def run(self) -> xr.Dataset:
        """The result, with no coordinates."""
        return bursts.joined(
            [self._fitted(driver.run(request)) for request in self.requests], self.scan
        )

    def stream(self, workers: int) -> Iterator[tuple[Block, xr.Dataset]]:
        """As `driver.stream`, burst after burst."""
        for place, request in zip(bursts.places(self.scan), self.requests, strict=True):
            burst = {dim: slice(index, index + 1) for dim, index in place.items()}
            for block, result in driver.stream(request, workers):
                yield burst | block, self._fitted(result).expand_dims(list(self.scan))

    def _fitted(self, result: xr.Dataset) -> xr.Dataset:
        """A burst's result as a part of the scan's, which has a step time for each burst."""
        if not self.scan:
            return result
        del result.attrs["step_time"]
        return bursts.padded(result, self.sizes)


def blanked(request: Request) -> Request:
    """The same request for counts that are all NaN."""
    counts = request.observation.counts
    blank = xr.DataArray(masked(counts.variable, xr.Variable((), 1)), counts.coords)
    return replace(request, observation=replace(request.observation, counts=blank))
