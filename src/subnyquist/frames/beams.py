"""Where the two beams lie in a frame."""

import re
from dataclasses import dataclass

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming

WHY_TWO_BEAMS = (
    "Two simultaneous beams are needed: in one alone, a change of the seeing cannot be told from "
    "polarization"
)
_SLICE = re.compile(r"([+-]?\d{1,9})?:([+-]?\d{1,9})?(?::([+-]?0*[1-9]\d{0,8})?)?")


@dataclass(frozen=True)
class Beam:
    """The frame's rows and columns that make one beam's y and x."""

    rows: range
    columns: range

    @classmethod
    def parse(cls, text: str, frame: tuple[int, int]) -> "Beam":
        """NumPy slices, rows first. One that leaves the frame is refused, not clipped."""
        parts = [_SLICE.fullmatch(part) for part in re.sub(r"[\s\[\]]", "", str(text)).split(",")]
        if len(parts) != 2 or not (parts[0] and parts[1]):
            raise InputError("give two slices, rows first, such as 0:40,0:100 or 0:40,209:109:-1")
        return cls(_span(parts[0], frame[0], "rows"), _span(parts[1], frame[1], "columns"))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def cut(self, image: Floats) -> Floats:
        return image[_as_slice(self.rows), _as_slice(self.columns)]

    def mirrored(self, axes: tuple[int, ...]) -> "Beam":
        return Beam(self.rows[:: -1 if 0 in axes else 1], self.columns[:: -1 if 1 in axes else 1])

    def __str__(self) -> str:
        def written(part: slice) -> str:
            plain = f"{part.start}:{'' if part.stop is None else part.stop}"
            return plain if part.step == 1 else f"{plain}:{part.step}"

        return f"{written(_as_slice(self.rows))},{written(_as_slice(self.columns))}"


def parse_beams(first: str, second: str, frames: list[tuple[int, int]]) -> tuple[Beam, Beam]:
    """`frames` holds the shape of one camera's frames, or of each camera's."""
    with naming(f"--beam1 {first}"):
        one = Beam.parse(first, frames[0])
    with naming(f"--beam2 {second}"):
        two = Beam.parse(second, frames[-1])
    if one.shape != two.shape:
        raise InputError(
            f"--beam1 is {size_of(one.shape)} pixels and --beam2 is {size_of(two.shape)}; "
            "they must be of one size"
        )
    if len(frames) == 1 and set(one.rows) & set(two.rows) and set(one.columns) & set(two.columns):
        raise InputError(f"--beam1 {first} and --beam2 {second} overlap. {WHY_TWO_BEAMS}")
    checks.within("the number of pixels", one.shape[0] * one.shape[1], checks.MAX_PIXELS)
    return one, two


def size_of(shape: tuple[int, int]) -> str:
    return f"{shape[0]} × {shape[1]}"


def _span(found: re.Match[str], size: int, what: str) -> range:
    start, stop, step = (None if group is None else int(group) for group in found.groups())
    last_start = size - 1 if step and step < 0 else size
    if not (-size <= (start or 0) <= last_start and -size - 1 <= (stop or 0) <= size):
        raise InputError(f"{found[0]} leaves the frame, which has {size} {what} (rows come first)")
    span = range(size)[start:stop:step]
    if not span:
        raise InputError(
            f"{found[0]} holds no {what}; a mirrored 110:210 is 209:109:-1, and 0:100 is 99::-1"
        )
    return span


def _as_slice(span: range) -> slice:
    return slice(span.start, span.stop if span.stop >= 0 else None, span.step)
