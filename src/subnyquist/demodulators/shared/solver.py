"""The shared method's options, and its place behind the interface.

The stages, in the order of their equations: `sums`, `transfer`, `crosstalk` and `differences`
solve one `segment` of one `patch`, for pixels alone and then with their `neighbours`; `survey`
chooses the `patches`, and `blend` joins them.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from subnyquist.core import blocks, checks
from subnyquist.core.arrays import Bools
from subnyquist.core.blocks import Box
from subnyquist.core.errors import InputError
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.coupling import CoupledMethod, Field, all_but_trials, named_dims
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.gaussian.solver import Gaussian, exposures_to_fit_seeing
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.shared import blend, neighbours, patches, survey
from subnyquist.demodulators.shared.patch import LEAST_PIXELS, PatchSolver
from subnyquist.physics.spectrum import Spectrum, lites

MAX_PATCH_PIXELS = 100_000


class Plan(NamedTuple):
    shape: patches.Shape
    windows: list[patches.Shape]
    share: bool
    """False if the Gaussian method is the better one for the whole group."""


@dataclass(frozen=True, kw_only=True)
class Shared(CoupledMethod[Plan]):
    name = "shared"
    least_group = LEAST_PIXELS

    share: tuple[Hashable, ...] | None = None
    """The dimensions whose pixels saw the same seeing; all but `trial` unless given."""
    patch: tuple[int, ...] | None = None
    """A patch's width in pixels, along every shared dimension or along each; else it is chosen."""
    seeing: Spectrum | None = None
    """The spectrum of what no half-sum shows, and of the Gaussian method where that steps in."""

    def __post_init__(self) -> None:
        for width in self.patch or ():
            checks.whole("patch", width)

    @property
    def outputs(self) -> tuple[str, ...]:
        errors = ("stokes_error", "stokes_covariance")
        return ("stokes", *errors, "chi2_reduced", "gain_ratio", "patch_pixels", "flag")

    def couples(self, dims: Sequence[Hashable]) -> tuple[Hashable, ...]:
        shared = (
            all_but_trials(dims) if self.share is None else named_dims("share", self.share, dims)
        )
        if self.patch is not None and len(self.patch) not in (1, len(shared)):
            raise InputError(
                f"patch has {len(self.patch)} numbers; it needs one, or one for each shared "
                f"dimension ({', '.join(map(str, shared)) or 'none'})"
            )
        return shared

    def least_exposures(self, components: int) -> int:
        return exposures_to_fit_seeing(components)

    def least_frames(self, components: int, exposures: int) -> int:
        return self._gaussian.least_frames(components, exposures)

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        """Pixels that cannot share fall back to the Gaussian method."""
        solved = self._gaussian.solve(channels, batch)
        solved["flag"] |= Flag.NOT_SHARED
        solved["patch_pixels"] = np.zeros(len(batch), int)
        return {name: solved[name] for name in (*self.outputs, "deviation") if name in solved}

    def survey(self, channels: Channels, sample: Field, sizes: Sequence[int]) -> Plan:
        solver = self._patch_solver(channels, sizes)
        windows = neighbours.shapes(len(sizes), survey.moving_axes(solver, sample))
        solver = replace(solver, windows=windows)
        shape = survey.best_shape(solver, sample, self._shapes(sizes))
        if math.prod(shape) < LEAST_PIXELS:
            return Plan(shape, windows, share=False)
        rival = partial(self.solve, channels)
        return Plan(shape, windows, survey.sharing_pays(solver, sample, shape, rival))

    def extent(self, core: Box, sizes: Sequence[int], plan: Plan | None) -> Box:
        shapes = self._shapes(sizes) if plan is None else [plan.shape]
        return blocks.hull(*(patches.extent(core, shape, sizes) for shape in shapes))

    def solve_together(
        self, channels: Channels, field: Field, core: Box, sizes: Sequence[int], plan: Plan
    ) -> tuple[Bools, Arrays]:
        if not plan.share:
            return np.zeros(len(field.batch), bool), {}
        solver = replace(self._patch_solver(channels, sizes), windows=plan.windows)
        return blend.solve_tile(solver, field, core, sizes, plan.shape)

    @property
    def _gaussian(self) -> Gaussian:
        return Gaussian(seeing=self.seeing, keep_seeing=False, reject_outliers=self.reject_outliers)

    def _patch_solver(self, channels: Channels, sizes: Sequence[int]) -> PatchSolver:
        return PatchSolver(
            channels=channels,
            spectrum=self.seeing or lites,
            reject_outliers=self.reject_outliers,
            sizes=tuple(sizes),
        )

    def _shapes(self, sizes: Sequence[int]) -> list[patches.Shape]:
        if self.patch is None:
            return survey.candidates(sizes)
        shape = tuple(np.minimum(np.array(self.patch, float), sizes).astype(int).tolist())
        checks.within("the pixels in a patch", math.prod(shape), MAX_PATCH_PIXELS)
        return [shape]


METHOD = Shared
