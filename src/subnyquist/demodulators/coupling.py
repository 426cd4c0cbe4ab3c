"""What a method must offer if one pixel's result needs its neighbours' counts.

The pixels along the dimensions that a method `couples` are a group. A group may be too large for
memory, so it is solved in tiles, each with the margin that its `extent` asks for. A result must not
depend on where the tiles end.
"""

import math
import re
from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.blocks import Box, within
from subnyquist.core.errors import InputError
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.interface import Arrays, Method

INDEPENDENT = "trial"
"""The dimension whose pixels never saw the same seeing."""
IN_TURN = re.compile(r"trial|time|utc|repeat|scan.*")
"""The names of dimensions whose pixels were exposed one after another."""
LEAST_GROUP = 32
"""Fewer pixels cannot measure the seeing, and are each judged and solved alone."""


@dataclass(frozen=True)
class Field:
    """The prepared pixels of a box within a group."""

    box: Box
    index: np.ndarray
    """Shaped like the box: each pixel's row in the arrays below, or −1 if it is dead."""
    batch: Batch
    intensity: Floats
    flag: np.ndarray

    def rows(self, box: Box) -> np.ndarray:
        """`index` for a smaller box."""
        return self.index[within(box, self.box)]


@dataclass(frozen=True, kw_only=True)
class CoupledMethod(Method):
    """`solve` is left with the pixels that `solve_together` declines, and with small groups."""

    @abstractmethod
    def extent(self, core: Box, sizes: Sequence[int]) -> Box:
        """All that the pixels of `core` need, in a group of these `sizes`."""

    @abstractmethod
    def solve_together(
        self, channels: Channels, field: Field, core: Box, sizes: Mapping[Hashable, int]
    ) -> tuple[Bools, Arrays]:
        """Which rows of `field` were solved, and `outputs` for every row. Only `core` counts."""


def exposed_together(sizes: Mapping[Hashable, int]) -> tuple[Hashable, ...]:
    """The pixel dimensions that their names show to have been exposed at once, if they are many.

    An image's other dimensions may have been scanned, as a filtergraph's wavelengths are, so each
    of its planes stands alone. A slit's spectrum is exposed at once.
    """
    together = [dim for dim in sizes if not IN_TURN.fullmatch(str(dim).lower())]
    image = [dim for dim in together if dim in ("y", "x") and sizes[dim] > 1]
    for dims in (image, together) if len(image) == 2 else (together,):
        if math.prod(sizes[dim] for dim in dims) >= LEAST_GROUP:
            return tuple(dims)
    return ()


def group_dims(
    method: Method, sizes: Mapping[Hashable, int], screened: bool
) -> tuple[Hashable, ...]:
    """The dimensions of a group: those that are coupled, move as one, or share a series."""
    dims = method.couples(list(sizes))
    register = named_dims("register", method.register, sizes)
    if not isinstance(method, CoupledMethod):
        if register:
            return all_but_trials(sizes, register)
        return exposed_together(sizes) if screened else ()
    apart = [dim for dim in register if dim not in dims]
    if apart:
        raise InputError(f"register names {apart[0]}, along which the seeing is not shared")
    too_few = math.prod(sizes[dim] for dim in dims) < LEAST_GROUP
    return () if too_few and not register else dims


def all_but_trials(
    dims: Iterable[Hashable], named: Sequence[Hashable] = ()
) -> tuple[Hashable, ...]:
    return tuple(dim for dim in dims if dim != INDEPENDENT or dim in named)


def named_dims(
    option: str, names: Sequence[Hashable], dims: Collection[Hashable]
) -> tuple[Hashable, ...]:
    """The `names` given for `option`, once each is known to be one of the pixel `dims`."""
    for name in names:
        if name not in dims:
            present = ", ".join(map(str, dims)) or "none"
            raise InputError(
                f"{option} names {name}, which is no pixel dimension of counts (present: {present})"
            )
        if list(names).count(name) > 1:
            raise InputError(f"{option} names {name} twice")
    return tuple(names)
