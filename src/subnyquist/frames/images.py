"""A FITS file as a camera saved it: finding the files, their keywords and their pixels."""

import glob
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, about, naming, reading
from subnyquist.files.fits import keywords, quality
from subnyquist.files.fits.extensions import FitsFile, opened
from subnyquist.files.fits.keywords import type_maximum

EXTENSIONS = tuple(
    f".{kind}{packed}" for kind in ("fits", "fit", "fts") for packed in ("", ".fz", ".gz")
)
KIND_KEYS = ("IMAGETYP", "OBSTYPE", "FRAMETYP")
COMMENTARY = ("", "COMMENT", "HISTORY")

Section = tuple[slice, slice]


def find_files(names: Iterable[Path]) -> list[Path]:
    """The files named, the FITS files of a folder, and the matches of a pattern; each once.

    They come in the order of their names, with f2 before f10.
    """
    found: dict[Path, Path] = {}
    for name in names:
        if name.is_dir():
            inside = (entry for entry in name.iterdir() if not entry.name.startswith("."))
            paths = [entry for entry in inside if entry.name.lower().endswith(EXTENSIONS)]
            if not paths:
                raise InputError(f"{name}: the folder holds no FITS file")
        elif not name.exists() and glob.has_magic(str(name)):
            paths = list(map(Path, glob.glob(str(name), recursive=True)))  # noqa: PTH207
            if not paths:
                raise InputError(f"{name}: no file matches this pattern")
        else:
            paths = [name]
        for path in paths:
            found.setdefault(path.resolve(), path)
    return sorted(found.values(), key=lambda path: re.sub(r"\d+", _padded, str(path)))


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(30)


def kind_of(cards: Mapping[str, str]) -> str:
    """What a header calls its frame, in lower case: a dark, a flat, and so on."""
    return " ".join(cards.get(key, "") for key in KIND_KEYS).strip().lower()


class Image:
    """A file's first image: one frame, or a cube of them. It stays on disk until it is used."""

    def __init__(self, file: FitsFile) -> None:
        if not file.images:
            raise InputError("it holds no image, or is truncated")
        self.path = file.path
        self._file = file
        self._number = file.images[0]
        self.header = file.keywords(self._number)
        self._stored = file.shape(self._number)
        self.shape = (1, *self._stored)[-2], self._stored[-1]
        self._values: xr.Variable | None = None

    @property
    def planes(self) -> int:
        planes = math.prod(self._stored[:-2])
        if 0 in self._stored or planes not in (1, *self._stored[:-2]):
            raise InputError(f"it has the shape {self._stored}; a cube of frames is (frame, y, x)")
        return planes

    def text(self, key: str) -> str:
        return keywords.text(self.header, key)

    def required(self, key: str) -> str:
        text = self.text(key)
        if not text:
            raise InputError(f"the keyword {key} is missing or blank")
        return text

    @cached_property
    def cards(self) -> dict[str, str]:
        """Every keyword that has a value."""
        texts = ((key.upper(), self.text(key)) for key in self.header if key not in COMMENTARY)
        return {key: text for key, text in texts if text}

    @cached_property
    def saturation(self) -> float:
        """The header's level, or the most that an integer type holds; else infinite."""
        with about(f"a file in {self.path.parent}"):  # so that a night's files warn as one
            return keywords.saturation(self.header) or type_maximum(self.header) or math.inf

    def section(self, key: str) -> Section | None:
        """The rows and columns that a keyword gives as [x1:x2,y1:y2], counted from 1."""
        found = re.fullmatch(r"\[(\d+):(\d+),(\d+):(\d+)\]", self.text(key).replace(" ", ""))
        if not found:
            return None
        x1, x2, y1, y2 = map(int, found.groups())
        return slice(min(y1, y2) - 1, max(y1, y2)), slice(min(x1, x2) - 1, max(x1, x2))

    def fails_checksum(self) -> bool:
        may_have_one = "DATASUM" in self.header or self._number > 0  # compression hides it
        return may_have_one and self._file.source.fails_checksum(self._number)

    def pixels(self, plane: int, ignored: Collection[str]) -> Floats:
        """One frame, in counts, with NaN for BLANK and wherever a mask is set."""
        file = self._file
        number = self._number
        with naming(self.path), reading():
            if self._values is None:
                values = file.image(number, [f"axis{n}" for n in range(len(self._stored))])
                chip = file.hdus[number].ver  # each chip of a mosaic has its own masks
                beside = [other for other in file.images[1:] if file.hdus[other].ver == chip]
                self._values = quality.with_masks(file, values, beside, ignored)
            place = tuple(plane if size > 1 else 0 for size in self._stored[:-2])
            return self._values[place].values.reshape(self.shape)


@contextmanager
def open_image(path: Path) -> Iterator[Image]:
    """Every failure inside, of the file or of its keywords, is an `InputError` that names it."""
    with opened(path) as file:
        yield Image(file)


def read_image(path: Path) -> Image:
    """For its keywords. Its pixels are read when they are asked for."""
    with open_image(path) as image:
        return image
