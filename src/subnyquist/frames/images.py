"""A FITS file as a camera saved it: finding the files, their keywords and their pixels."""

import glob
import math
import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, about, naming, reading
from subnyquist.files.fits import keywords, quality
from subnyquist.files.fits.extensions import images_among, opened
from subnyquist.files.fits.text import text
from subnyquist.files.formats import EXTENSIONS
from subnyquist.files.regions import size_of

FITS_NAME = re.compile(rf"(?i){EXTENSIONS['fits']}(\.fz|\.gz)?$")
KIND_KEYS = ("IMAGETYP", "OBSTYPE", "FRAMETYP")
COMMENTARY = ("", "COMMENT", "HISTORY")

Cards = Mapping[str, str]


def find_files(names: Iterable[Path]) -> list[Path]:
    """The files named, the FITS files of a folder, and the matches of a pattern; each once.

    They come in the order of their names, with f2 before f10.
    """
    found: dict[Path, Path] = {}
    for name in names:
        if name.is_dir():
            paths = [path for path in name.glob("[!.]*") if FITS_NAME.search(path.name)]
            cause = "the folder holds no FITS file"
        elif not name.exists() and glob.has_magic(str(name)):
            paths = list(map(Path, glob.glob(str(name), recursive=True)))  # noqa: PTH207
            cause = "no file matches this pattern"
        else:
            paths = [name]
        if not paths:
            raise InputError(f"{name}: {cause}")
        for path in paths:
            found.setdefault(path.resolve(), path)
    return sorted(found.values(), key=lambda path: re.sub(r"\d+", _padded, str(path)))


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(30)


def kind_of(cards: Cards) -> str:
    """What a header calls its frame, in lower case: a dark, a flat, and so on."""
    return " ".join(cards.get(key, "") for key in KIND_KEYS).strip().lower()


class Image:
    """A file's first image: one frame, or a cube of them. It stays on disk until it is used.

    Its `cards` are the keywords that have a value, and its `shape` is that of one frame.
    """

    def __init__(self, path: Path, ignored: Collection[str] = ()) -> None:
        self.path = path
        self.ignored = ignored
        with opened(path) as extensions:
            self._images = images_among(extensions)
            if not self._images:
                raise InputError("it holds no image, or is truncated")
            self._first = self._images[0]
            self.header = self._first.keywords
            texts = {
                key.upper(): text(self.header, key) for key in self.header if key not in COMMENTARY
            }
        self.cards = {key: value for key, value in texts.items() if value}
        self.shape = (1, *self._first.shape)[-2:]

    @property
    def planes(self) -> int:
        """The number of frames."""
        stored = self._first.shape
        planes = math.prod(stored[:-2])
        if 0 in stored or planes not in (1, *stored[:-2]):
            raise InputError(f"it has the shape {stored}; a cube of frames is (frame, y, x)")
        return planes

    @cached_property
    def saturation(self) -> float:
        """The header's level, or the most that an integer type holds; else infinite."""
        with about(f"a file in {self.path.parent}"):  # so that a night's files warn as one
            return (
                keywords.saturation(self.header) or keywords.type_maximum(self.header) or math.inf
            )

    def required(self, key: str) -> str:
        if not text(self.header, key):
            raise InputError(f"the keyword {key} is missing or blank")
        return text(self.header, key)

    def require_shape(self, shape: tuple[int, ...]) -> None:
        if self.shape != shape:
            raise InputError(
                f"{self.path}: it is {size_of(self.shape)} pixels, and the frames are "
                f"{size_of(shape)}"
            )

    def fails_checksum(self) -> bool:
        may_have_one = "DATASUM" in self.header or self._first.number > 0  # compression hides it
        is_checked = may_have_one and "DATASUM" not in self.ignored
        return is_checked and self._first.source.fails_checksum(self._first.number)

    def pixels(self, plane: int) -> Floats:
        """One frame, in counts, with NaN for BLANK and wherever a mask is set."""
        with naming(self.path), reading():
            place = np.unravel_index(plane, self._first.shape[:-2])
            return self._values[place].values.reshape(self.shape)

    @cached_property
    def _values(self) -> xr.Variable:
        chip = self._first.hdu.ver  # each chip of a mosaic has its own masks
        beside = [image for image in self._images[1:] if image.hdu.ver == chip]
        dims = [f"axis{axis}" for axis in range(len(self._first.shape))]
        return quality.with_masks(beside, self._first.image(dims), self.ignored)
