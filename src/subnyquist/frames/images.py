"""A FITS file as a camera saved it: finding the files, their keywords and their pixels."""

import glob
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming, reading
from subnyquist.core.notices import about
from subnyquist.files.fits import keywords, quality
from subnyquist.files.fits.extensions import FitsFile, opened
from subnyquist.files.fits.keywords import type_maximum

EXTENSIONS = tuple(
    f".{kind}{packed}" for kind in ("fits", "fit", "fts") for packed in ("", ".fz", ".gz")
)
KIND_KEYS = ("IMAGETYP", "OBSTYPE", "FRAMETYP")
COMMENTARY = ("", "COMMENT", "HISTORY")
BIAS_PERCENTILES = (10, 90)
"""An overscan's values are clipped to these, so that a cosmic ray does not move their mean."""

Section = tuple[slice, slice]


def find_files(names: Iterable[Path]) -> list[Path]:
    """The files named, the FITS files of a folder, and the matches of a pattern; each once.

    They come in the order of their names, with f2 before f10.
    """
    found: dict[Path, Path] = {}
    for name in names:
        if name.is_dir():
            inside = (own for own in name.iterdir() if not own.name.startswith("."))
            paths = [own for own in inside if own.name.lower().endswith(EXTENSIONS)]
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


class Image:
    """A file's first image: one frame, or a cube of them. It stays on disk until it is used."""

    def __init__(self, file: FitsFile) -> None:
        if not file.images:
            raise InputError("it holds no image, or is truncated")
        self.path, self._source, self._number = file.path, file.source, file.images[0]
        self.header = file.keywords(self._number)
        self._stored = stored = file.shape(self._number)
        self.shape = (1, *stored)[-2], stored[-1]
        values = file.image(self._number, [f"axis{n}" for n in range(len(stored))])
        chip = file.hdus[self._number].ver  # each chip of a mosaic has its own masks
        beside = [number for number in file.images[1:] if file.hdus[number].ver == chip]
        self._values = quality.with_masks(file, values, beside)

    @property
    def planes(self) -> int:
        planes = math.prod(self._stored[:-2])
        if 0 in self._stored or planes not in (1, *self._stored[:-2]):
            raise InputError(f"it has the shape {self._stored}; a cube of frames is (frame, y, x)")
        return planes

    def text(self, key: str) -> str:
        return keywords.text(self.header, key)

    def required(self, key: str) -> str:
        if not (text := self.text(key)):
            raise InputError(f"the keyword {key} is missing or blank")
        return text

    def cards(self) -> dict[str, str]:
        """Every keyword that has a value."""
        texts = ((key.upper(), self.text(key)) for key in self.header if key not in COMMENTARY)
        return {key: text for key, text in texts if text}

    @property
    def kind(self) -> str:
        """What the header calls the frame, in lower case: a dark, a flat, and so on."""
        return " ".join(map(self.text, KIND_KEYS)).strip().lower()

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

    @property
    def overscan(self) -> Section | None:
        """The pixels that hold only the bias. A trimmed frame often keeps the keyword."""
        exposed = self.section("TRIMSEC") or self.section("DATASEC")
        if exposed and tuple(part.stop - part.start for part in exposed) == self.shape:
            return None
        return self.section("BIASSEC")

    def zero_level(self, pixels: Floats, overscan: Section | None) -> float:
        """What a pixel with no charge reads: the level of the `overscan`, or else the pedestal.

        A calibration adds a pedestal to keep the counts positive. Programs differ in the sign of
        the keyword.
        """
        bias = pixels[overscan] if overscan else np.empty(0)
        bias = bias[np.isfinite(bias)]
        if bias.size:
            return float(np.clip(bias, *np.percentile(bias, BIAS_PERCENTILES)).mean())
        return abs(keywords.as_number(self.text("PEDESTAL")) or 0.0)

    def fails_checksum(self) -> bool:
        may_have_one = "DATASUM" in self.header or self._number > 0  # compression hides it
        return may_have_one and self._source.fails_checksum(self._number)

    def pixels(self, plane: int = 0) -> Floats:
        """One frame, in counts, with NaN for BLANK and wherever a mask is set."""
        place = tuple(plane if size > 1 else 0 for size in self._stored[:-2])
        with naming(self.path), reading():
            return self._values[place].values.reshape(self.shape)


def require_32_bits(values: Floats, what: str) -> None:
    """An observation is stored in single precision."""
    size = max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
    if size > np.finfo(np.float32).max:
        raise InputError(
            f"{what} is {size:.3g} in size, too large for 32 bits; mark a bad pixel as NaN"
        )


@contextmanager
def open_image(path: Path) -> Iterator[Image]:
    """Every failure inside, of the file or of its keywords, is an `InputError` that names it."""
    with opened(path) as file:
        yield Image(file)
