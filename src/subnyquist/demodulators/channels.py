"""The beams' half-sum and half-difference, which every demodulator works with.

Each beam is first divided by its response to unpolarized light in that exposure. The
difference is then free of I, and so of the large fluctuations that seeing gives it.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyquist.core.arrays import COMPONENTS, Bools, Floats, Ints
from subnyquist.core.errors import InputError
from subnyquist.demodulators.regression import gram_for, misfit
from subnyquist.physics.efficiency import LEAST_RELATIVE_EFFICIENCY, column_efficiency, is_lost
from subnyquist.physics.timing import Timing

if TYPE_CHECKING:
    from subnyquist.demodulators.interface import Method


@dataclass(init=False, unsafe_hash=True)
class Channels:
    """The modulation as the sum and the difference see it.

    Attributes:
        gain: (exposure, beam), each beam's response to I.
        sum_rows, difference_rows: (exposure, step within it, component).
        sum_mean, difference_mean: (exposure, component), their means over each exposure.
        design: (exposure, polarized component); the difference is `design @ (Q, U, V)`.
        with_constant: the same, and a last column of ones for a mismatch of the beams' gains.
        leaks: whether polarization reaches the sum, as when the beams are not complementary.
    """

    _key: tuple
    """Equal modulations have equal keys, so that what follows from them can be cached."""

    def __init__(self, rows: Floats, timing: Timing) -> None:
        self.timing = timing
        self.components = rows.shape[-1]
        self._key = timing, hashlib.sha256(rows.tobytes()).digest()
        blocks = np.ascontiguousarray(rows).reshape(timing.exposures, timing.per_exposure, 2, -1)
        self.gain = blocks[..., 0].mean(axis=1)
        for exposure, beam in np.argwhere(self.gain <= 0):
            raise InputError(
                f"the modulation's I column passes no light to beam {beam + 1} "
                f"in exposure {exposure}"
            )
        first, second = np.moveaxis(blocks / self.gain[:, None, :, None], 2, 0)
        self.sum_rows = (first + second) / 2
        self.difference_rows = (first - second) / 2
        self.sum_mean = self.sum_rows.mean(axis=1)
        self.difference_mean = self.difference_rows.mean(axis=1)
        self.design = self.difference_mean[:, 1:]
        self.with_constant = np.column_stack([self.design, np.ones(timing.exposures)])
        self.leaks = np.abs(self.sum_rows[..., 1:]).max() > 1e-12

    def efficiency(self, valid: Bools) -> Floats:
        """The efficiency (pixel, polarized component) of the `valid` (pixel, frame) frames.

        It is 1 / √(n [(AᵀA)⁻¹]_kk), where A is the `design` of those n frames.
        """
        shares = valid / np.maximum(valid.sum(axis=1, keepdims=True), 1)
        return column_efficiency(gram_for(self.design, shares))

    def shows_gain(self, valid: Bools, efficiency: float = LEAST_RELATIVE_EFFICIENCY) -> Bools:
        """(pixel,): whether the `valid` frames tell unequal gains from polarization.

        Unequal gains add a constant to the half-difference. Their efficiency is the rms of what a
        fit of Q, U and V leaves of a constant 1, and must exceed `efficiency`. It is 1 for a
        balanced cycle, and 0 if some mix of Q, U and V is the same in every frame.
        """
        left = misfit(gram_for(self.with_constant, valid)).chi2
        return left > efficiency**2 * valid.sum(axis=1)

    def require(self, method: "Method") -> None:
        """Refuse a modulation that the `method` cannot solve."""
        least = method.least_exposures(self.components)
        if self.timing.exposures < least:
            raise InputError(
                f"too few exposures for the unknowns: the {method.name} method needs at least "
                f"{least}, and there are {self.timing.exposures}"
            )
        efficiency = self.efficiency(np.ones((1, self.timing.exposures), bool))[0]
        lost = np.flatnonzero(is_lost(efficiency))
        names = [f"{COMPONENTS[k + 1]} (efficiency {efficiency[k]:.2g})" for k in lost]
        if names:
            lacks_v = self.components == 4 and not self.difference_rows[..., 3].any()
            raise InputError(
                f"averaged over each exposure, which has {self.timing.per_exposure} of its rows, "
                f"the modulation cannot separate the Stokes parameters. Lost: {', '.join(names)}"
                + (". To measure I, Q and U alone, leave out its column V" if lacks_v else "")
            )


ARRAYS = ("total", "difference", "valid", "variance")


@dataclass(frozen=True)
class Batch:
    """Pixels' counts in units of their mean intensity. Arrays are (pixel, exposure).

    Attributes:
        total, difference: the half-sum and the half-difference, (beam 1 ± beam 2) / 2.
        valid: the frames that can be used. The others hold zeros, and a variance that means
            nothing.
        variance: that of the noise, in the half-sum and the half-difference alike.
        noise_known: whether the counts came with errors. If not, `variance` gives only how the
            noise varies from frame to frame.
    """

    total: Floats
    difference: Floats
    valid: Bools
    variance: Floats
    noise_known: bool

    def __len__(self) -> int:
        return len(self.total)

    def __getitem__(self, pixels: np.ndarray | tuple) -> "Batch":
        """Some of the pixels; or, with two indices, some of their exposures."""
        return replace(self, **{name: getattr(self, name)[pixels] for name in ARRAYS})

    def joined(self, *others: "Batch") -> "Batch":
        """These pixels, and then those of the `others`."""
        whole: dict[str, Any] = {
            name: np.vstack([getattr(each, name) for each in (self, *others)]) for name in ARRAYS
        }
        return replace(self, **whole)

    def keeping(self, valid: Bools) -> "Batch":
        """The same pixels with only these frames `valid`. The others are set to zero."""
        return replace(
            self, total=self.total * valid, difference=self.difference * valid, valid=valid
        )

    @property
    def frame_count(self) -> Ints:
        """(pixel,): the number of valid frames."""
        return self.valid.sum(axis=1)

    @cached_property
    def fluctuation(self) -> Floats:
        """u, the half-sum about its mean; 0 in frames that are not valid."""
        return (self.total - self.mean(self.total)[:, None]) * self.valid

    @cached_property
    def weights(self) -> Floats:
        """1 / variance, with a mean of 1 over the valid frames; 0 in the others."""
        weights = self.valid / self.variance
        return weights / self.mean(weights)[:, None]

    @property
    def photon_noise(self) -> Floats | int:
        """The factor by which a bright frame's variance may be larger, if no noise is stated.

        The variance of photons grows with the light, so it is the half-sum where that is above 1.
        """
        return 1 if self.noise_known else np.maximum(self.total, 1)

    def with_halves(self, *columns: Floats) -> Floats:
        """The `columns` (pixel, column, exposure), the half-sum, and last the half-difference."""
        return np.hstack([*columns, self.total[:, None], self.difference[:, None]])

    def mean(self, values: Floats) -> Floats:
        """Each pixel's mean of `values` over its valid frames."""
        return np.sum(values * self.valid, axis=1) / self.frame_count
