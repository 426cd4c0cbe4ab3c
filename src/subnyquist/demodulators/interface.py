"""What a demodulator is: the interface that every method meets."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Dims
from subnyquist.demodulators.channels import Batch, Channels

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A demodulator. Its fields are its options, and it must pickle, to reach other processes.

    `execution/` prepares the counts, cuts them into batches, and labels what `solve` returns.
    """

    name: ClassVar[str]
    """As in `methods.METHODS`."""
    batch_steps: ClassVar[int] = 128_000
    """This many pixels × steps are solved at once.

    They are enough to outweigh the cost of Python's calls, and few enough to stay in the cache.
    """
    slow: ClassVar[bool] = False
    """Whether it solves each pixel alone, and so slowly that a scene is scored on a sample."""

    keep_seeing: bool = True
    """Whether `outputs` has `seeing`, if the method recovers it."""
    reject_outliers: bool = True
    """Whether a frame with a value far too high or too low is left out."""
    reject_spikes: bool = True
    """With `reject_outliers`: whether the half-sum is first searched for gross errors."""
    saturation: Floats | float = np.inf
    """The level, in the counts' unit, from which a count is saturated; or one for each beam."""
    register: Dims = ()
    """The dimensions along which the frames are first aligned."""

    @property
    @abstractmethod
    def outputs(self) -> tuple[str, ...]:
        """The variables that `solve` returns, from `variables.VARIABLES`."""

    @property
    def settings(self) -> dict[str, float | str]:
        """The options that are to be recorded in the result's attributes."""
        return {}

    @property
    def most_iterations(self) -> int:
        """The length of the dimension `iteration`, if an output has it."""
        return 0

    def couples(self, dims: Sequence[Hashable]) -> Dims:
        """Those of the pixel dimensions `dims` along which one pixel's result needs others."""
        return ()

    def least_exposures(self, components: int) -> int:
        """The fewest sound frames that a pixel may have: one cycle, for Q, U, V and the gain."""
        return components

    @abstractmethod
    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        """An array (pixel, ...) for each of `outputs`, in units of the pixel's mean intensity.

        A method may add `deviation` (pixel, exposure), the t² that `outliers.py` defines. The
        screen then leaves out the frames that are outliers, and calls `solve` again.
        """
