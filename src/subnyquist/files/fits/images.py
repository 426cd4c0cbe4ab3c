"""A FITS file, compressed or not, whose images stay on disk until they are used."""

import gzip
import re
import shutil
import warnings
import zlib
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, Any

import numpy as np
import xarray as xr
from astropy.io import fits
from xarray.core import indexing

from subnyquist.core.errors import InputError
from subnyquist.files.fits.text import fits_unit
from subnyquist.files.formats import GZIP_MAGIC

CARD = 80


class Source:
    """Where the bytes are. A gzipped file is unpacked once, since it cannot be read in parts."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._unpacked: IO[bytes] | None = None  # removed along with this object
        with path.open("rb") as file:
            if file.read(2) != GZIP_MAGIC:
                return
        self._unpacked = NamedTemporaryFile(prefix="subnyquist-", suffix=".fits")  # noqa: SIM115
        try:
            with gzip.open(path) as packed:
                shutil.copyfileobj(packed, self._unpacked)
            self._unpacked.flush()
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError("it is truncated or damaged") from None
        except OSError as error:
            raise InputError(f"it cannot be unpacked to {self._unpacked.name}: {error}") from None
        self.path = Path(self._unpacked.name)

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path, "_unpacked": None}

    def __deepcopy__(self, memo: object) -> "Source":
        return self

    def open(self, **options: Any) -> fits.HDUList:
        """Unscaled: before 8.0.3, astropy overlooks BLANK in unsigned images."""
        return fits.open(self.path, memmap=False, do_not_scale_image_data=True, **options)

    def is_whole(self, hdus: fits.HDUList) -> bool:
        """Some writers omit the last padding, or add more; a cut leaves data or a header short."""
        size, last = self.path.stat().st_size, hdus.fileinfo(len(hdus) - 1)
        if size == (end := last["datLoc"] + last["datSpan"]):
            return True
        with self.open(disable_image_compression=True) as stored, self.path.open("rb") as file:
            file.seek(end)
            return size >= last["datLoc"] + stored[-1].size and file.read(1) != b"X"

    def fails_checksum(self, number: int) -> bool:
        """Whether an extension's data differ from their DATASUM, if they have one.

        That is the ones' complement sum of their 32-bit words. Astropy would read them whole.
        """
        with self.open(disable_image_compression=True) as stored:
            stated, place = str(stored[number].header.get("DATASUM")), stored[number].fileinfo()
        if not stated.strip().isdecimal():
            return False
        total, end = 0, place["datLoc"] + place["datSpan"]
        with self.path.open("rb") as file:
            file.seek(place["datLoc"])
            while block := file.read(min(2**22, end - file.tell())):
                words = np.frombuffer(block + bytes(-len(block) % 4), ">u4")
                total += int(words.sum(dtype=np.uint64))
        return (total - int(stated)) % (2**32 - 1) != 0

    def header(self, hdus: fits.HDUList, number: int) -> fits.Header:
        """A copy, with units such as Å spelled out, where astropy has put question marks."""
        header, place = hdus[number].header.copy(), hdus.fileinfo(number)
        if not any("?" in str(header[key]) for key in header if "UNIT" in key):
            return header
        with self.path.open("rb") as file:
            file.seek(place["hdrLoc"])
            raw = file.read(place["datLoc"] - place["hdrLoc"])
        for start in range(0, len(raw), CARD):
            found = re.match(rb"([BC]UNIT\w*) *= *'([^']*)'", raw[start : start + CARD])
            if found and not found[2].isascii():
                try:
                    unit = found[2].decode()
                except UnicodeDecodeError:
                    unit = found[2].decode("latin-1")
                header[found[1].decode()] = fits_unit(unit.strip())
        return header


def lazy_image(source: Source, number: int, hdu: fits.ImageHDU) -> Any:
    """The image's physical values, NaN where BLANK, for use as the data of a variable."""
    return indexing.LazilyIndexedArray(_Image(source, number, hdu))


def type_maximum(header: fits.Header) -> float | None:
    """The largest value that an image of integers can hold."""
    if (bits := header["BITPIX"]) not in (8, 16, 32):
        return None
    ends = (0, 255) if bits == 8 else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    return max(float(end) * header.get("BSCALE", 1) + header.get("BZERO", 0) for end in ends)


class _Image(xr.backends.BackendArray):
    """Reads only the part that is asked for. A memory map would count as memory in use."""

    def __init__(self, source: Source, number: int, hdu: fits.ImageHDU) -> None:
        self.source, self.number = source, number
        self.shape, self.dtype = tuple(hdu.shape), np.dtype(float)
        self.scale = float(hdu.header.get("BSCALE", 1))
        self.zero = float(hdu.header.get("BZERO", 0))
        self.blank = hdu.header.get("BLANK") if hdu.header["BITPIX"] > 0 else None

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        # Astropy reads a range of one axis in a single pass only if those before it are indices.
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [len(span) for span in spans if isinstance(span, range)]
        if 0 in shape:
            return np.empty(shape)
        plain = [
            span[0] if isinstance(span, range) and len(span) == 1 else part
            for span, part in zip(spans, key, strict=True)
        ]
        with warnings.catch_warnings(action="ignore"), self.source.open() as hdus:
            try:
                stored = np.asarray(hdus[self.number].section[tuple(plain)]).reshape(shape)
            except (MemoryError, OSError):
                raise
            except Exception as error:  # each method of compression has its own
                raise OSError(str(error)) from error
        values = stored.astype(float)
        if (self.scale, self.zero) != (1, 0):
            values *= self.scale
            values += self.zero
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values
