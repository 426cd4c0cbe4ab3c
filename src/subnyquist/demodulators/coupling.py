"""What a method must offer if one pixel's result needs its neighbours' counts.

The pixels along the dimensions that a method `couples` are a group. A group may be too large for
memory, so it is solved in tiles, each with the margin that its `extent` asks for. A result must not
depend on where the tiles end.
"""

import math
import re
from abc import abstractmethod
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.core.blocks import Box, Dims, Sizes
from subnyquist.core.errors import InputError
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.interface import Arrays, Method

INDEPENDENT = "trial"
"""The dimension whose pixels never saw the same seeing."""
IN_TURN = re.compile(r"trial|time|utc|repeat|scan.*")
"""The names of dimensions whose pixels were exposed one after another."""
NOT_ON_THE_SKY = re.compile(r"trial|a?wav.*|lambda|spec.*|freq.*|v(el|opt|rad).*|time|utc|repeat")
LEAST_GROUP = 32
"""Fewer pixels cannot measure the seeing, and are each judged and solved alone."""


class Field(NamedTuple):
    """The prepared pixels of a box within a group.

    Attributes:
        indices: shaped like the `box`, each pixel's place in the arrays below, or −1 if it is dead.
        intensity: (pixel,), the mean half-sum in counts, which is that pixel's unit in the `batch`.
        flag: (pixel,), what the screen has found so far.
    """

    box: Box
    indices: Ints
    batch: Batch
    intensity: Floats
    flag: Ints


@dataclass(frozen=True, kw_only=True)
class CoupledMethod(Method):
    """A method that solves pixels together.

    Its `solve` is left with the pixels that `solve_together` declines, and with small groups.
    """

    @abstractmethod
    def extent(self, core: Box, sizes: Sequence[int]) -> Box:
        """The box of all the pixels that those of `core` need, in a group of these `sizes`."""

    @abstractmethod
    def solve_together(
        self, channels: Channels, field: Field, core: Box, sizes: Sizes
    ) -> tuple[Bools, Arrays]:
        """Solve the pixels of the box `core`, from a `field` that holds its `extent`.

        Returns which pixels of the field's batch were solved, and the `outputs` for all of them.
        Those outside `core` are ignored. `sizes` are those of the whole group.
        """


def on_the_sky(sizes: Sizes) -> list[Hashable]:
    """The dimensions whose names allow that they run along an image or a slit."""
    return [dim for dim in sizes if not NOT_ON_THE_SKY.fullmatch(str(dim).lower())]


def exposed_together(sizes: Sizes) -> Dims:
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


def group_dims(method: Method, sizes: Sizes, screened: bool) -> Dims:
    """The pixel dimensions that make a group, whose pixels cannot be treated one by one.

    They are those that the `method` couples; or else those that are aligned as one image; or else,
    if the counts are `screened`, those whose series of frames is judged once for all.
    """
    register = named_dims("register", method.register, sizes)
    if isinstance(method, CoupledMethod):
        dims = method.couples(list(sizes))
        for dim in set(register) - set(dims):
            raise InputError(f"register names {dim}, along which the seeing is not shared")
        return dims if register or math.prod(sizes[dim] for dim in dims) >= LEAST_GROUP else ()
    if register:
        return tuple(dim for dim in sizes if dim != INDEPENDENT or dim in register)
    return exposed_together(sizes) if screened else ()


def named_dims(option: str, names: Sequence[Hashable], dims: Collection[Hashable]) -> Dims:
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
