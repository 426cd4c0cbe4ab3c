"""A FITS file, compressed or not: its extensions, whose images stay on disk until they are used."""

import gzip
import os
import re
import shutil
import warnings
import weakref
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import mkstemp
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.files import formats
from subnyquist.files.fits.text import fits_unit, text
from subnyquist.files.text import decoded
from subnyquist.observation.lazy import Key, OnDemand

CHECKED_BYTES = 2**22
"""A checksum reads this many bytes at once."""
TABLES = (fits.BinTableHDU, fits.TableHDU)


class Source:
    """Where the bytes are. A gzipped file is unpacked once, since it cannot be read in parts."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        if not formats.beginning_of(path).startswith(formats.GZIP_MAGIC):
            return
        # It is closed before it is read, since Windows lets nobody else open it until then.
        handle, name = mkstemp(prefix="subnyquist-", suffix=".fits")
        self.path = Path(name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)
        try:
            with os.fdopen(handle, "wb") as unpacked, gzip.open(path) as packed:
                shutil.copyfileobj(packed, unpacked)
        except (EOFError, zlib.error, OSError) as error:
            raise InputError(f"it is truncated, or cannot be unpacked ({error})") from None

    def __deepcopy__(self, memo: object) -> "Source":
        return self

    def open(self, **options: Any) -> fits.HDUList:
        """Unscaled, so that a part can be read alone, and scaled in double precision."""
        return fits.open(self.path, memmap=False, do_not_scale_image_data=True, **options)

    def is_whole(self, hdus: fits.HDUList) -> bool:
        """Some writers omit the last padding, or add more; a cut leaves data or a header short."""
        size = self.path.stat().st_size
        last = hdus[-1].fileinfo()
        end = last["datLoc"] + last["datSpan"]
        if size == end:
            return True
        with self.open(disable_image_compression=True) as stored, self.path.open("rb") as file:
            file.seek(end)
            return size >= last["datLoc"] + stored[-1].size and file.read(1) != b"X"

    def fails_checksum(self, number: int) -> bool:
        """Whether an extension's data differ from their DATASUM, if they have one.

        That is the ones' complement sum of their 32-bit words. Astropy would read them whole.
        """
        with (
            warnings.catch_warnings(action="ignore"),
            self.open(disable_image_compression=True) as stored,
        ):
            stated = text(stored[number].header, "DATASUM")
            place = stored[number].fileinfo()
        if not stated.isdecimal():
            return False
        total = 0
        with self.path.open("rb") as file:
            file.seek(place["datLoc"])
            for left in range(place["datSpan"], 0, -CHECKED_BYTES):
                size = min(left, CHECKED_BYTES)
                words = np.frombuffer(file.read(size).ljust(size, b"\0"), ">u4")
                total += int(words.sum(dtype=np.uint64))
        return (total - int(stated)) % (2**32 - 1) != 0

    def read(self, number: int, key: Key) -> Floats:
        """Part of an image, scaled, with NaN for BLANK. A memory map would count as memory."""
        with warnings.catch_warnings(action="ignore"), self.open() as hdus:
            image = hdus[number]
            shape = np.broadcast_to(0, image.shape)[key].shape
            # Astropy reads a range of an axis in one pass only if those before it are indices.
            spans = [np.arange(size)[part] for size, part in zip(image.shape, key, strict=True)]
            plain = [
                span.item() if span.size == 1 else part
                for span, part in zip(spans, key, strict=True)
            ]
            try:
                stored = np.empty(shape) if 0 in shape else np.reshape(image.section[*plain], shape)
            except MemoryError:
                raise
            except Exception as error:  # each method of compression has its own
                raise OSError(str(error)) from error
        values = stored.astype(float)
        values *= image.header.get("BSCALE", 1)
        values += image.header.get("BZERO", 0)
        if image.header["BITPIX"] > 0 and "BLANK" in image.header:
            values[stored == image.header["BLANK"]] = np.nan
        return values


class Extension:
    """An image or a table, the primary one included.

    Attributes:
        shape: of an image, slowest axis first; empty for a table.
        keywords: its own header, and what only the primary header has.
        is_read: whether its values have been asked for, so that the others can be named.
    """

    def __init__(self, source: Source, hdus: fits.HDUList, number: int) -> None:
        self.source = source
        self.hdus = hdus
        self.number = number
        self.hdu = hdus[number]
        self.name = self.hdu.name.strip().upper()
        self.shape = tuple(self.hdu.shape) if self.hdu.is_image else ()
        self.columns = self.hdu.columns.names if isinstance(self.hdu, TABLES) else []
        self.header = self.hdu.header.copy()
        self._spell_units()
        self.keywords = self.header.copy()
        if number:
            self.keywords.extend(hdus[0].header, unique=True)
        self.is_ours = formats.FITS_VERSION_KEY in self.keywords
        self.is_read = False

    def _spell_units(self) -> None:
        """Astropy puts question marks for a unit such as Å, so we look at the bytes."""
        if not any("?" in text(self.header, key) for key in self.header if "UNIT" in key):
            return
        place = self.hdu.fileinfo()
        raw = np.fromfile(
            self.source.path, "u1", place["datLoc"] - place["hdrLoc"], offset=place["hdrLoc"]
        )
        for key, unit in re.findall(rb"([BC]UNIT\w*) *= *'([^']*)'", raw.tobytes()):
            self.header[key.decode()] = fits_unit(decoded(unit).strip())

    def image(self, dims: Sequence[str] = ()) -> xr.Variable:
        """Lazy, with its unit. Its dimensions are its `axis_names`, unless they are given."""
        self.is_read = True
        values = OnDemand(self.shape, np.dtype(float), partial(self.source.read, self.number))
        return with_unit(values.variable(dims or self.axis_names()), text(self.header, "BUNIT"))

    def column(self, name: str) -> tuple[np.ndarray, str]:
        """A table's column, NaN where it holds its TNULL; and its unit."""
        self.is_read = True
        values = np.asarray(self.hdu.data[name])
        column = self.hdu.columns[name]
        if values.dtype.kind in "SU":
            values = np.char.rstrip(values)
        elif isinstance(column.null, int):
            null = column.null * (column.bscale or 1) + (column.bzero or 0)
            values = np.where(values == null, np.nan, values)
        return values.astype(values.dtype.newbyteorder("=")), column.unit or ""

    def axis_names(self) -> list[str]:
        """From CTYPE, slowest axis first: WAVE gives wave, and HPLN-TAN gives hpln."""
        names = list[str]()
        for axis in range(len(self.shape), 0, -1):
            found = re.match(r"[a-z]\w*", text(self.header, f"CTYPE{axis}").lower())
            name = re.sub("^stokes$", "component", found[0]) if found else ""
            if self.is_ours:
                name = self.header.get(f"CNAME{axis}", name)
            names.append(name if name and name not in names else f"axis{axis}")
        return names

    def axis_values(self, position: int) -> np.ndarray | None:
        """Along a linear axis that is on its own; `position` counts from the slowest."""
        header = self.header
        axis = len(self.shape) - position
        if not {f"CDELT{axis}", f"CD{axis}_{axis}"} & set(header):
            return None
        step = header.get(f"CDELT{axis}", 1.0) * header.get(f"PC{axis}_{axis}", 1.0)
        offsets = np.arange(1, self.shape[position] + 1) - header.get(f"CRPIX{axis}", 0.0)
        return header.get(f"CRVAL{axis}", 0.0) + header.get(f"CD{axis}_{axis}", step) * offsets


def with_unit(variable: xr.Variable, unit: str | None) -> xr.Variable:
    if unit:
        variable.attrs["units"] = unit
    return variable


def images_among(extensions: Iterable[Extension]) -> list[Extension]:
    return [extension for extension in extensions if extension.shape]


def find(extensions: Sequence[Extension], *names: str) -> Extension | None:
    """The extension that has the earliest of `names`. Two of that name are refused."""
    for name in names:
        found = [extension for extension in extensions if extension.name == name]
        if found[1:]:
            raise InputError(
                f"several extensions are named {name} (EXTVER {found[0].hdu.ver}, "
                f"{found[1].hdu.ver}); join them in one image, or keep one to a file"
            )
        if found:
            return found[0]
    return None


@contextmanager
def opened(path: Path) -> Iterator[list[Extension]]:
    """Errors inside name the file, and whatever astropy raises is reported as damage to it."""
    with naming(path), warnings.catch_warnings(action="ignore", category=AstropyWarning):
        source = Source(path)
        try:
            with source.open(lazy_load_hdus=False) as hdus:
                if not source.is_whole(hdus):
                    raise InputError("the file is truncated")
                yield [Extension(source, hdus, number) for number in range(len(hdus))]
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, fits.VerifyError):
            raise formats.why_unreadable(source.path, "FITS", (b"SIMPLE",)) from None
