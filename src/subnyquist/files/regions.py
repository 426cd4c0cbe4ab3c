"""A part of an image, as users write it: NumPy slices with the rows first, such as 0:40,0:100."""

import re
from typing import NamedTuple

from subnyquist.core.errors import InputError

_SLICE = r"([+-]?\d{1,9})?:([+-]?\d{1,9})?(?::([+-]?0*[1-9]\d{0,8})?)?"


class Region(NamedTuple):
    rows: range
    columns: range

    @classmethod
    def parse(cls, text: str, image: tuple[int, ...]) -> "Region":
        """One that leaves an `image` of that shape is refused, not clipped."""
        found = re.fullmatch(f"{_SLICE},{_SLICE}", re.sub(r"[\s\[\]]", "", as_text(text)))
        if not found:
            raise InputError("give two slices, rows first, such as 0:40,0:100")
        numbers = [group and int(group) for group in found.groups()]
        rows = _span(slice(*numbers[:3]), image[0], "rows")
        return cls(rows, _span(slice(*numbers[3:]), image[1], "columns"))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(at.start, at.stop if at.stop >= 0 else None, at.step) for at in self)

    def mirrored(self, axes: tuple[int, ...]) -> "Region":
        return Region(*(span[::-1] if axis in axes else span for axis, span in enumerate(self)))

    def __str__(self) -> str:
        return ",".join(map(written, self.slices))


def as_text(region: object) -> str:
    """In Python, a region may also be given as the slices themselves, such as `np.s_[:40, :]`."""
    if isinstance(region, tuple | list) and all(isinstance(part, slice) for part in region):
        return ",".join(map(written, region))
    return str(region)


def written(part: slice) -> str:
    """As one types it, such as 5: or 99::-1."""
    text = f"{part.start}:{part.stop}:{part.step}".replace("None", "")
    return re.sub(":1?$", "", text)


def size_of(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _span(part: slice, size: int, what: str) -> range:
    last_start = size - 1 if (part.step or 1) < 0 else size
    if not (-size <= (part.start or 0) <= last_start and -size - 1 <= (part.stop or 0) <= size):
        raise InputError(
            f"{written(part)} leaves the frame, which has {size} {what} (rows come first)"
        )
    if not range(size)[part]:
        raise InputError(
            f"{written(part)} holds no {what}; "
            "a mirrored 110:210 is 209:109:-1, and 0:100 is 99::-1"
        )
    return range(size)[part]
