"""The shared method: its options, and the blend of its patches."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from subnyquist.core import checks
from subnyquist.core.arrays import Bools, Ints
from subnyquist.core.blocks import Box, Dims, Sizes, within
from subnyquist.core.errors import InputError
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.coupling import (
    INDEPENDENT,
    CoupledMethod,
    Field,
    named_dims,
    on_the_sky,
)
from subnyquist.demodulators.faults import FALSE_ALARM, SUSPICION, gain_differs
from subnyquist.demodulators.flags import HARMLESS, Flag
from subnyquist.demodulators.gaussian.solver import Gaussian, exposures_to_fit_seeing
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.shared import patches
from subnyquist.demodulators.shared.patch import PatchSolver
from subnyquist.demodulators.variables import WITH_ERRORS, with_errors
from subnyquist.physics.spectrum import Spectrum, lites

MAX_PATCH_PIXELS = 100_000
"""A user's patch may have at most this many pixels, since it is held in memory whole."""
FLAGGED_UNDERSTATEMENT = 2.0
"""If the noise's variance is over this many times the stated one, the flag is `POOR_FIT`."""
MOST_FREEDOM = 200
"""For the flag `POOR_FIT`, a fit is judged as if it had at most this many residuals.

In a long series any slight flaw of the model is significant, and it only widens the errors. With
this freedom, chance exceeds a reduced χ² of 1.4 more often than `FALSE_ALARM`, so that passes.
"""
RIVAL_PIXELS = 12
"""The Gaussian method is the *rival*. It is slow, so it is tried on only this many pixels."""
CLEARLY_BETTER = 0.8
"""The rival gets the whole patch if its errors are below this share of the shared method's."""


@dataclass(frozen=True, kw_only=True)
class Shared(CoupledMethod):
    name = "shared"

    share: Dims | None = None
    """The dimensions whose pixels saw the same seeing; all but `trial` unless given."""
    patch: tuple[int, ...] | None = None
    """A patch's width in pixels, along every shared dimension or along each."""
    seeing: Spectrum | None = None
    """The spectrum of what no half-sum shows, and of the Gaussian method where that steps in."""

    def __post_init__(self) -> None:
        for width in self.patch or ():
            checks.whole("patch", width)

    outputs = (*WITH_ERRORS, "patch_pixels", "flag")

    def couples(self, dims: Sequence[Hashable]) -> Dims:
        shared = tuple(dim for dim in dims if dim != INDEPENDENT)
        if self.share is not None:
            shared = named_dims("share", self.share, dims)
        if self.patch is not None and len(self.patch) not in (1, len(shared)):
            raise InputError(
                f"patch has {len(self.patch)} numbers; it needs one, or one for each shared "
                f"dimension ({', '.join(map(str, shared)) or 'none'})"
            )
        return shared

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        """Pixels that cannot share fall back to the Gaussian method."""
        solved = Gaussian(seeing=self.seeing).solve(channels, batch)
        solved["flag"] |= Flag.NOT_SHARED
        return solved | {"patch_pixels": np.zeros(len(batch), int)}

    def extent(self, core: Box, sizes: Sequence[int]) -> Box:
        return patches.extent(core, self._shape(sizes), sizes)

    def solve_together(
        self, channels: Channels, field: Field, core: Box, sizes: Sizes
    ) -> tuple[Bools, Arrays]:
        """Solve the patches that touch `core`, the box that is wanted, and blend their results.

        Each patch counts with its `taper`. Overlapping patches see the same noise, so their
        covariances are averaged like their values.

        A short burst has few residuals, so its errors rest on the roughness of the image. A single
        spectrum shows no image, and is then left to the Gaussian method.
        """
        if _is_short(channels) and math.prod(sizes[dim] for dim in on_the_sky(sizes)) == 1:
            return np.zeros(len(field.batch), bool), {}
        field_shape = [*sizes.values()]
        shape = self._shape(field_shape)
        solver = PatchSolver(
            channels=channels,
            spectrum=self.seeing or lites,
            reject_outliers=self.reject_outliers,
            axes=_image_axes([*sizes], shape),
        )
        taper = patches.taper(shape)
        weight = np.zeros(len(field.batch))
        totals: Arrays = {}
        for box in patches.touching(core, shape, field_shape):
            indices = field.indices[within(box, field.box)]
            for members, found in self._solve_patch(solver, field, indices):
                weight[indices[members]] += taper[members]
                for name, values in found.items():
                    total = totals.setdefault(name, np.zeros((len(weight), *values.shape[1:])))
                    total[indices[members]] += (values.T * taper[members]).T
        done = weight > 0
        blended = {name: (total.T / np.where(done, weight, 1)).T for name, total in totals.items()}
        return done, _report(blended, field.batch.noise_known) if totals else {}

    def _solve_patch(
        self, solver: PatchSolver, field: Field, indices: Ints
    ) -> Iterator[tuple[Bools, Arrays]]:
        """Solve one patch in two passes: first its sound pixels, and then all of them.

        Flagged pixels, as at the border of aligned frames, vary in ways of their own, and would
        spoil the others' measure of the seeing. So the sound pixels keep their first results. Most
        flagged ones are not usable anyway. So if the first pass has solved any pixels, the second
        has no windows and seeks no outliers.

        `indices` has the patch's shape, and gives each pixel's place in the `field`. Each pass
        yields a mask of that shape for the pixels that it is the first to solve, and their fits. A
        pixel that is never yielded is left to the Gaussian method.
        """
        unsolved = indices >= 0
        for wanted in (unsolved & (field.flag[indices] & ~int(HARMLESS) == 0), unsolved.copy()):
            members = wanted.copy()
            members[wanted] = solver.members(field.batch.valid[indices[wanted]])
            fresh = members & unsolved
            if fresh.any():
                batch = field.batch[indices[members]]
                found = solver.solve(batch, field.intensity[indices[members]], members)
                if self._better_alone(solver.channels, batch, found):
                    return
                found["pixels"] = np.full(len(batch), len(batch))
                yield fresh, {name: values[fresh[members]] for name, values in found.items()}
                unsolved &= ~members
                solver = replace(solver, reject_outliers=False, widest=1)

    def _better_alone(self, channels: Channels, batch: Batch, found: Arrays) -> bool:
        """Whether the Gaussian method does clearly better, as when the pixels share nothing."""
        variance = np.linalg.trace(found["covariance"][:, 1:-1, 1:-1])
        # To win, the rival needs 0.64 of our variance, and no method goes below the noise's floor.
        # So it is tried only if the floor is well below that: under 0.64² of our variance.
        if _is_short(channels) or np.median(found["floor"] / variance) > CLEARLY_BETTER**4:
            return False
        some = np.linspace(0, len(batch) - 1, RIVAL_PIXELS).astype(int)
        theirs = np.sum(self.solve(channels, batch[some])["stokes_error"][:, 1:] ** 2, axis=1)
        return np.median(theirs / variance[some]) < CLEARLY_BETTER**2

    def _shape(self, sizes: Sequence[int]) -> patches.Shape:
        if self.patch is None:
            return patches.usual_shape(sizes)
        shape = tuple(np.minimum(np.array(self.patch, float), sizes).astype(int).tolist())
        checks.within("the pixels in a patch", math.prod(shape), MAX_PATCH_PIXELS)
        return shape


METHOD = Shared


def _is_short(channels: Channels) -> bool:
    return channels.timing.exposures < exposures_to_fit_seeing(channels.components)


def _image_axes(dims: Sequence[Hashable], shape: patches.Shape) -> list[int]:
    """The axes, two at most, along which windows extend: y and x, or else the longest."""
    axes = [axis for axis, width in enumerate(shape) if width > 1]
    return sorted(axes, key=lambda axis: (dims[axis] in ("y", "x"), shape[axis]))[-2:]


def _report(blended: Arrays, noise_known: bool) -> Arrays:
    """The result's variables, from the blend of the patches' fits.

    A blend of whole numbers need not be whole, so tallies are compared with ±0.5 in place of 0.
    """
    freedom = np.maximum(blended["freedom"], 1)
    chi2_reduced = np.where(blended["freedom"] > 0.5, blended["chi2"] / freedom, 1)
    chance = special.chdtrc(freedom, blended["chi2"])
    widening = np.where(chance < SUSPICION, chi2_reduced, 1)
    covariance = blended["covariance"] * widening[:, None, None]
    mean = blended["mean"]

    # If the noise was not stated, it was measured on the whole patch, and is as good as known.
    flag = Flag.GAIN_FITTED * gain_differs(mean, covariance, freedom, noise_known=True)
    flag |= Flag.OUTLIERS * (blended["outliers"] > 0.5)
    flag |= Flag.POOR_FIT * (blended["freedom"] < -0.5)  # an outlier has left too few frames
    if noise_known:
        judged = np.minimum(freedom, MOST_FREEDOM)
        is_poor = special.chdtrc(judged, judged * blended["chi2"] / freedom) < FALSE_ALARM
        flag |= Flag.POOR_FIT * (is_poor | (blended["understated"] > FLAGGED_UNDERSTATEMENT))
    return with_errors(mean[:, :-1], covariance[:, :-1, :-1], mean[:, -1]) | {
        "chi2_reduced": chi2_reduced * blended["understated"],
        "patch_pixels": blended["pixels"].round(),
        "flag": flag,
    }
