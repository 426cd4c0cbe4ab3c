"""The headers and extensions of an open FITS file, by name."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

from subnyquist.core.errors import InputError
from subnyquist.files.fits.images import Source, read_part
from subnyquist.files.formats import FITS_VERSION_KEY
from subnyquist.observation.lazy import on_demand

_AXIS_NAMES = {"stokes": "component"}


class FitsFile:
    """Keeps count of the extensions that were taken, so that the rest can be named."""

    def __init__(self, path: Path, source: Source, hdus: fits.HDUList) -> None:
        self.path, self.source, self.hdus = path, source, hdus
        self.headers = [source.header(hdus, number) for number in range(len(hdus))]
        self.is_ours = FITS_VERSION_KEY in self.headers[0]
        self.images = [number for number, hdu in enumerate(hdus) if hdu.is_image and hdu.shape]
        self.tables = [number for number, hdu in enumerate(hdus) if _is_table(hdu)]
        self.taken: set[int] = set()

    def name(self, number: int) -> str:
        return self.hdus[number].name.strip().upper()

    def shape(self, number: int) -> tuple[int, ...]:
        return tuple(self.hdus[number].shape)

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
        image = on_demand(dims, self.shape(number), float, partial(read_part, self.source, number))
        if unit := str(self.headers[number].get("BUNIT") or "").strip():
            image.attrs["units"] = unit
        return image

    def column(self, number: int, name: str) -> np.ndarray:
        """A table's column, NaN where it holds its TNULL."""
        table = self.hdus[number]
        values, column = np.asarray(table.data[name]), table.columns[name]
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
        header, names = self.headers[number], list[str]()
        for axis in range(len(self.shape(number)), 0, -1):
            found = re.match(r"[a-z]\w*", str(header.get(f"CTYPE{axis}", "")).strip().lower())
            name = _AXIS_NAMES.get(found[0], found[0]) if found else ""
            if self.is_ours:
                name = header.get(f"CNAME{axis}", name)
            names.append(name if name and name not in names else f"axis{axis}")
        return names

    def axis_values(self, number: int, position: int) -> np.ndarray | None:
        """Along a linear axis that is on its own; `position` counts from the slowest."""
        header, shape = self.headers[number], self.shape(number)
        axis = len(shape) - position
        if not {f"CDELT{axis}", f"CD{axis}_{axis}"} & set(header):
            return None
        step = header.get(f"CDELT{axis}", 1.0) * header.get(f"PC{axis}_{axis}", 1.0)
        offsets = np.arange(1, shape[position] + 1) - header.get(f"CRPIX{axis}", 0.0)
        return header.get(f"CRVAL{axis}", 0.0) + header.get(f"CD{axis}_{axis}", step) * offsets


def _is_table(hdu: object) -> bool:
    is_table = isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
    return is_table and not isinstance(hdu, fits.CompImageHDU)


@contextmanager
def opened(path: Path) -> Iterator[FitsFile]:
    """Whatever astropy raises inside is reported as damage to the file."""
    source = Source(path)
    try:
        with source.open(lazy_load_hdus=False) as hdus:
            if not source.is_whole(hdus):
                raise InputError("the file is truncated")
            yield FitsFile(path, source, hdus)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, fits.VerifyError):
        raise InputError("it is truncated, damaged or not a FITS file") from None
