"""A FITS file, compressed or not: its extensions by name, and images that stay on disk."""

import gzip
import os
import re
import shutil
import warnings
import weakref
import zlib
from collections.abc import Collection, Iterator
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
from subnyquist.files.fits.text import fits_unit
from subnyquist.files.formats import FITS_VERSION_KEY, GZIP_MAGIC, beginning_of, why_unreadable
from subnyquist.files.text import decoded
from subnyquist.observation.lazy import Key, OnDemand

CHECKED_BYTES = 2**22
"""A checksum reads this many bytes at once."""
TABLES = (fits.BinTableHDU, fits.TableHDU)


class Source:
    """Where the bytes are. A gzipped file is unpacked once, since it cannot be read in parts."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        with path.open("rb") as file:
            if file.read(2) != GZIP_MAGIC:
                return
        # It is closed before it is read, since Windows lets nobody else open it until then.
        handle, name = mkstemp(prefix="subnyquist-", suffix=".fits")
        self.path = Path(name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)
        try:
            with os.fdopen(handle, "wb") as unpacked, gzip.open(path) as packed:
                shutil.copyfileobj(packed, unpacked)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError("it is truncated or damaged") from None
        except OSError as error:
            raise InputError(f"it cannot be unpacked to {name}: {error}") from None

    def __deepcopy__(self, memo: object) -> "Source":
        return self

    def open(self, **options: Any) -> fits.HDUList:
        """Unscaled, so that a part can be read alone, and scaled in double precision."""
        return fits.open(self.path, memmap=False, do_not_scale_image_data=True, **options)

    def is_whole(self, hdus: fits.HDUList) -> bool:
        """Some writers omit the last padding, or add more; a cut leaves data or a header short."""
        size = self.path.stat().st_size
        last = hdus.fileinfo(len(hdus) - 1)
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
        with self.open(disable_image_compression=True) as stored:
            stated = str(stored[number].header.get("DATASUM"))
            place = stored[number].fileinfo()
        if not stated.strip().isdecimal():
            return False
        total = 0
        end = place["datLoc"] + place["datSpan"]
        with self.path.open("rb") as file:
            file.seek(place["datLoc"])
            for start in range(place["datLoc"], end, CHECKED_BYTES):
                block = file.read(min(CHECKED_BYTES, end - start))
                words = np.frombuffer(block + bytes(-len(block) % 4), ">u4")
                total += int(words.sum(dtype=np.uint64))
        return (total - int(stated)) % (2**32 - 1) != 0

    def header(self, hdus: fits.HDUList, number: int) -> fits.Header:
        """A copy, with units such as Å spelled out, where astropy has put question marks."""
        header = hdus[number].header.copy()
        place = hdus.fileinfo(number)
        if not any("?" in str(header[key]) for key in header if "UNIT" in key):
            return header
        with self.path.open("rb") as file:
            file.seek(place["hdrLoc"])
            raw = file.read(place["datLoc"] - place["hdrLoc"])
        for key, unit in re.findall(rb"([BC]UNIT\w*) *= *'([^']*)'", raw):
            if not unit.isascii() and key.decode() in header:
                header[key.decode()] = fits_unit(decoded(unit).strip())
        return header


def _read_part(source: Source, number: int, key: Key) -> Floats:
    """An image's physical values, NaN where BLANK. A memory map would count as memory in use."""
    with warnings.catch_warnings(action="ignore"), source.open() as hdus:
        image = hdus[number]
        header = hdus[number].header
        spans = [range(size)[part] for size, part in zip(image.shape, key, strict=True)]
        shape = [len(span) for span in spans if isinstance(span, range)]
        # Astropy reads a range of one axis in a single pass only if those before it are indices.
        plain = tuple(
            span[0] if isinstance(span, range) and len(span) == 1 else part
            for span, part in zip(spans, key, strict=True)
        )
        try:
            stored = np.empty(shape) if 0 in shape else np.reshape(image.section[plain], shape)
        except (MemoryError, OSError):
            raise
        except Exception as error:  # each method of compression has its own
            raise OSError(str(error)) from error
    values = stored.astype(float)
    values *= header.get("BSCALE", 1)
    values += header.get("BZERO", 0)
    if header["BITPIX"] > 0 and "BLANK" in header:
        values[stored == header["BLANK"]] = np.nan
    return values


class FitsFile:
    """Keeps count of the extensions that were taken, so that the rest can be named."""

    def __init__(self, path: Path, source: Source, hdus: fits.HDUList) -> None:
        self.path = path
        self.source = source
        self.hdus = hdus
        self.headers = [source.header(hdus, number) for number in range(len(hdus))]
        self.is_ours = FITS_VERSION_KEY in self.headers[0]
        self.images = [number for number, hdu in enumerate(hdus) if hdu.is_image and hdu.shape]
        self.tables = [number for number, hdu in enumerate(hdus) if isinstance(hdu, TABLES)]
        self.taken: set[int] = set()

    def name(self, number: int) -> str:
        return self.hdus[number].name.strip().upper()

    def shape(self, number: int) -> tuple[int, ...]:
        return tuple(self.hdus[number].shape)

    def rest(self) -> list[int]:
        """The images and tables that are not yet taken."""
        return sorted({*self.images, *self.tables} - self.taken)

    def find(self, names: Collection[str], among: Collection[int]) -> int | None:
        """The extension that has the earliest of `names`. Two of that name are refused."""
        for name in names:
            found = [number for number in among if self.name(number) == name]
            if found[1:]:
                versions = ", ".join(str(self.hdus[number].ver) for number in found)
                raise InputError(
                    f"{len(found)} extensions are named {name} (EXTVER {versions}), and only one "
                    "can be read; join them in one image, or keep one to a file"
                )
            if found:
                return found[0]
        return None

    def image(self, number: int, dims: list[str]) -> xr.Variable:
        """Lazy, with its unit."""
        self.taken.add(number)
        image = OnDemand(
            self.shape(number), np.dtype(float), partial(_read_part, self.source, number)
        ).variable(dims)
        unit = str(self.headers[number].get("BUNIT") or "").strip()
        if unit:
            image.attrs["units"] = unit
        return image

    def column(self, number: int, name: str) -> np.ndarray:
        """A table's column, NaN where it holds its TNULL."""
        table = self.hdus[number]
        values = np.asarray(table.data[name])
        column = table.columns[name]
        if values.dtype.kind not in "fiu":
            return np.char.rstrip(values) if values.dtype.kind in "SU" else values
        if isinstance(column.null, int):
            null = column.null * (column.bscale or 1) + (column.bzero or 0)
            return np.where(values == null, np.nan, values)
        return values.astype(values.dtype.newbyteorder("="))

    def keywords(self, number: int) -> fits.Header:
        """That extension's header, and what only the primary header has."""
        header = self.headers[number].copy()
        if number:
            header.extend(self.headers[0], unique=True)
        return header

    def axis_names(self, number: int) -> list[str]:
        """From CTYPE, slowest axis first: WAVE gives wave, and HPLN-TAN gives hpln."""
        header = self.headers[number]
        names = list[str]()
        for axis in range(len(self.shape(number)), 0, -1):
            found = re.match(r"[a-z]\w*", str(header.get(f"CTYPE{axis}", "")).strip().lower())
            name = re.sub("^stokes$", "component", found[0]) if found else ""
            if self.is_ours:
                name = header.get(f"CNAME{axis}", name)
            names.append(name if name and name not in names else f"axis{axis}")
        return names

    def axis_values(self, number: int, position: int) -> np.ndarray | None:
        """Along a linear axis that is on its own; `position` counts from the slowest."""
        header = self.headers[number]
        shape = self.shape(number)
        axis = len(shape) - position
        if not {f"CDELT{axis}", f"CD{axis}_{axis}"} & set(header):
            return None
        step = header.get(f"CDELT{axis}", 1.0) * header.get(f"PC{axis}_{axis}", 1.0)
        offsets = np.arange(1, shape[position] + 1) - header.get(f"CRPIX{axis}", 0.0)
        return header.get(f"CRVAL{axis}", 0.0) + header.get(f"CD{axis}_{axis}", step) * offsets


@contextmanager
def opened(path: Path) -> Iterator[FitsFile]:
    """Errors inside name the file, and whatever astropy raises is reported as damage to it."""
    beginning_of(path)
    with naming(path), warnings.catch_warnings(action="ignore", category=AstropyWarning):
        source = Source(path)
        try:
            with source.open(lazy_load_hdus=False) as hdus:
                if not source.is_whole(hdus):
                    raise InputError("the file is truncated")
                yield FitsFile(path, source, hdus)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, fits.VerifyError):
            raise why_unreadable(source.path, "FITS", (b"SIMPLE",)) from None
