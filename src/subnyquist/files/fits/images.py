"""A FITS file, compressed or not, whose images stay on disk until they are used."""

import gzip
import os
import re
import shutil
import warnings
import weakref
import zlib
from pathlib import Path
from tempfile import mkstemp
from typing import Any

import numpy as np
from astropy.io import fits

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.files.fits.text import fits_unit
from subnyquist.files.formats import GZIP_MAGIC
from subnyquist.observation.lazy import Key

CARD = 80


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


def type_maximum(header: fits.Header) -> float | None:
    """The largest value that an image of integers can hold."""
    if (bits := header["BITPIX"]) not in (8, 16, 32):
        return None
    ends = (0, 255) if bits == 8 else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    return max(float(end) * header.get("BSCALE", 1) + header.get("BZERO", 0) for end in ends)


def read_part(source: Source, number: int, key: Key) -> Floats:
    """An image's physical values, NaN where BLANK. A memory map would count as memory in use."""
    with warnings.catch_warnings(action="ignore"), source.open() as hdus:
        image, header = hdus[number], hdus[number].header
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
