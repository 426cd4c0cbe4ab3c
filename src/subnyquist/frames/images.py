"""One FITS image as a camera saved it: finding the files, their keywords and their pixels."""

import glob
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from astropy.io import fits

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.files.fits.extensions import FitsFile, opened
from subnyquist.files.fits.images import type_maximum
from subnyquist.files.formats import require_file
from subnyquist.files.tables.numerals import parse_number, proven_mark

EXTENSIONS = tuple(
    f".{kind}{packed}" for kind in ("fits", "fit", "fts") for packed in ("", ".fz", ".gz")
)
SATURATION_KEYS = ("SATURATE", "SATLEVEL")


def find_files(names: Iterable[Path]) -> list[Path]:
    """The files named, the FITS files of a folder, and the matches of a pattern; each once."""
    found: dict[Path, Path] = {}
    for name in names:
        if name.is_dir():
            inside = (own for own in name.iterdir() if not own.name.startswith("."))
            paths = sorted(own for own in inside if own.name.lower().endswith(EXTENSIONS))
            if not paths:
                raise InputError(f"{name}: the folder holds no FITS file")
        elif not name.exists() and glob.has_magic(str(name)):
            paths = sorted(map(Path, glob.glob(str(name), recursive=True)))  # noqa: PTH207
            if not paths:
                raise InputError(f"{name}: no file matches this pattern")
        else:
            paths = [name]
        for path in paths:
            found.setdefault(path.resolve(), path)
    return list(found.values())


class Image:
    """The first image of an open file. Its own keywords come before the primary header's."""

    def __init__(self, file: FitsFile) -> None:
        if not file.images:
            raise InputError("it holds no image, or is truncated")
        self._file, self._number = file, file.images[0]
        self.header = file.headers[self._number]
        if self._number:
            self.header.extend(file.headers[0], unique=True)

    @property
    def shape(self) -> tuple[int, int]:
        stored = self._file.shape(self._number)
        *others, rows, columns = (1, *stored)
        if math.prod(others) != 1:
            raise InputError(f"it is a cube of the shape {stored}, not one frame")
        return rows, columns

    def text(self, key: str) -> str:
        """A keyword's value; empty if it is absent or has none."""
        try:
            value = self.header.get(key)
        except fits.VerifyError:  # a card against the standard, such as text without quotes
            self.header.cards[key].verify("silentfix+ignore")
            value = self.header.get(key)
        return "" if value is None else str(value).strip()

    def required(self, key: str) -> str:
        if not (text := self.text(key)):
            raise InputError(f"the keyword {key} is missing or blank")
        return text

    def number(self, key: str) -> float:
        value = as_number(text := self.required(key))
        if value is None:
            raise InputError(f"the keyword {key} must be a number, not {text!r}")
        return value

    def saturation(self) -> float:
        """The header's level, or the most that an integer type holds; else infinite."""
        levels = [as_number(self.text(key)) for key in SATURATION_KEYS]
        levels.append(type_maximum(self.header))
        return min((level for level in levels if level and level > 0), default=math.inf)

    def pixels(self) -> Floats:
        """In counts, with NaN for BLANK."""
        axes = [f"axis{n}" for n in range(len(self._file.shape(self._number)))]
        return self._file.image(self._number, axes).values.reshape(self.shape)


def as_number(text: str) -> float | None:
    """A keyword's value if it is a finite number, even one in quotes."""
    value = parse_number(text, "," if proven_mark(text) == "," else ".")
    return value if value is not None and math.isfinite(value) else None


@contextmanager
def open_image(path: Path) -> Iterator[Image]:
    """Every failure inside, of the file or of its keywords, is an `InputError` that names it."""
    require_file(path)
    with naming(path), warnings.catch_warnings(action="ignore"), opened(path) as file:
        yield Image(file)
