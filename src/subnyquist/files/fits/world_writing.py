"""The world coordinates of each image that we write: the input's own, or else from coordinates."""

import json
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

from subnyquist.core.arrays import Floats
from subnyquist.core.notices import warn
from subnyquist.files.fits import world
from subnyquist.files.fits.text import ascii_text, factor, fits_unit
from subnyquist.files.formats import FITS_WCS_KEYS
from subnyquist.observation.units import SECONDS, text_of

MJD_ZERO = pd.Timestamp("1858-11-17")
INDEX = {"CRPIX": 1.0, "CRVAL": 0.0, "CDELT": 1.0}
_REFERENCE = re.compile(r"(DATE|M?JD)REF[IF]?")


class World:
    """Gives each variable of `dataset` its keywords, and gathers the tables that they refer to."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self.tables: dict[Hashable, fits.BinTableHDU] = {}
        self.header, self.axes = fits.Header(), list[str]()
        attrs = dataset[world.CARRIER].attrs if world.CARRIER in dataset.coords else {}
        if "header" in attrs and "axes" in attrs:
            with world.quietly():
                self.header = fits.Header.fromstring(attrs["header"], sep="\n")
                self.axes = json.loads(attrs["axes"])
                if self.axes and not self._is_current():
                    warn("the image was cut after it was read, so only its coordinates are written")
                    self.axes = []

    def keywords(self, dims: Sequence[Hashable]) -> fits.Header:
        """For an image whose axes are `dims`, slowest first."""
        dims = dims[::-1]
        with world.quietly():
            header, carried = self._carried(dims)
        header.extend(world.context_of(self.header), unique=True)
        keys = world.keys_of(header)
        for axis, dim in enumerate(dims, 1):
            if dim not in carried:
                for key, value in self._scale(dim).items():
                    name, mark, index = key.partition("_")
                    header[f"{name}{axis}{mark}{index}"] = value
                for key in keys[1:]:
                    header[f"CTYPE{axis}{key}"] = "INDEX"
                self._add_epoch(header, dim)
            header[f"CNAME{axis}"] = ascii_text(dim)[:68]
        return header

    def _is_current(self) -> bool:
        """Whether the carried description still gives the coordinates, at the image's corners."""
        try:
            wcs = WCS(self.header)
        except world.WCS_ERRORS:
            return False
        for axis, dim in enumerate(self.axes):
            coord = self.dataset.variables.get(f"world_{dim}", self.dataset.variables.get(dim))
            if coord is None:
                continue
            if not coord.dims or not set(coord.dims) <= set(self.axes):
                return False
            ends = {own: [0, size - 1] for own, size in coord.sizes.items()}
            grid = np.meshgrid(*ends.values(), indexing="ij")
            middles = {
                n: np.array((self.dataset.sizes.get(own, 1) - 1) / 2)
                for n, own in enumerate(self.axes)
            }
            pixels = middles | dict(
                zip([self.axes.index(str(own)) for own in ends], grid, strict=True)
            )
            expected = world.world_values(wcs, axis, pixels, coord.attrs.get("units", ""))
            room = world.TOLERANCE * np.ptp(expected) / max(coord.shape)
            if not np.allclose(coord.isel(ends), expected, 1e-12, room, equal_nan=True):
                return False
        return True

    def _carried(self, dims: Sequence[Hashable]) -> tuple[fits.Header, set[Hashable]]:
        """The input's description, with its axes moved to where `dims` have them."""
        order = [self.axes.index(dim) + 1 if dim in self.axes else 0 for dim in dims]
        if set(self.axes) - {""} <= set(dims):
            order += [axis for axis, dim in enumerate(self.axes, 1) if not dim]
        header = fits.Header()
        if not any(order):
            return header, set()
        for key in world.keys_of(self.header):
            units = [self.header.get(f"CUNIT{axis}{key.strip()}", "") for axis in order]
            try:
                wcs = WCS(self.header, key=key).sub(order)  # 0 adds an axis
                header.extend(world.header_of(wcs, key, units), update=True)
            except world.WCS_ERRORS:  # it has only one of two axes that are coupled
                return fits.Header(), set()
        return header, {dim for dim in dims if dim in self.axes}

    def _scale(self, dim: Hashable) -> dict[str, Any]:
        """The keywords of one axis on its own, without its number."""
        if str(dim).endswith("component"):  # the FITS standard numbers I, Q, U, V from 1 to 4
            return INDEX | {"CTYPE": "STOKES", "CRVAL": 1.0}
        name = ascii_text(dim).upper()[:60]
        coord = self.dataset.variables.get(dim)
        if coord is None or coord.dims != (dim,) or coord.dtype.kind not in "fiu":
            return INDEX | {"CTYPE": name}
        values, attrs = coord.values.astype(float), coord.attrs
        if not np.isfinite(values).all():
            return INDEX | {"CTYPE": name}
        if isinstance(attrs.get("CDELT"), float | int | np.number):
            room = world.TOLERANCE * abs(attrs["CDELT"])
            if np.allclose(world.linear(attrs, len(values)), values, 0, room):
                own = {key: attrs[key] for key in FITS_WCS_KEYS if key in attrs}
                own |= {key: fits_unit(str(own[key])) for key in own.keys() & {"CUNIT"}}
                kind = ascii_text(own.get("CTYPE", name))
                return INDEX | {"CRPIX": 0.0} | own | {"CTYPE": kind}

        kind = ascii_text(attrs.get("CTYPE", name))
        unit, since, _ = text_of(attrs.get("units", "")).partition(" since ")
        if since and unit.lower() in SECONDS:
            kind, unit, values = "TIME", "s", values * SECONDS[unit.lower()]
        unit = "" if unit == "1" else fits_unit(unit)
        own = INDEX | {"CTYPE": kind} | ({"CUNIT": unit} if unit else {})
        step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1.0
        # Single precision leaves even steps uneven.
        room = 1e-6 * abs(step) + 2 * np.spacing(np.abs(coord.values).max()) * (not since)
        if step and np.all(np.abs(np.diff(values) - step) <= room):
            return own | {"CRVAL": values[0], "CDELT": step}
        if unit and (np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0)):
            return self._tabulated(dim, kind, unit, values)
        return INDEX | {"CTYPE": name}

    def _tabulated(self, dim: Hashable, kind: str, unit: str, values: Floats) -> dict[str, Any]:
        """An uneven axis, by the standard's look-up table, -TAB."""
        if re.match("WAVE|AWAV|LAMBDA", kind) and (metres := factor(unit, "m")):
            # wcslib takes a table of wavelengths to be in metres, whatever its unit says.
            kind, unit, values = "AWAV" if kind == "AWAV" else "WAVE", "m", values * metres
        if dim not in self.tables:
            column = fits.Column(
                "COORDS",
                f"{len(values)}D",
                unit,
                dim=f"(1,{len(values)})",
                array=values[None, :, None],
            )
            name = f"WCS-TAB{len(self.tables) + 1}"
            self.tables[dim] = fits.BinTableHDU.from_columns([column], name=name)
        own = INDEX | {"CTYPE": f"{kind[:4]:-<4}-TAB", "CUNIT": unit, "CRVAL": 1.0}
        return own | {"PS_0": self.tables[dim].name, "PS_1": "COORDS"}

    def _add_epoch(self, header: fits.Header, dim: Hashable) -> None:
        """The zero of a time axis: CF's `since`, or for windows the start of the observation."""
        coord = self.dataset.variables.get(dim)
        if coord is None:
            return
        _, _, epoch = text_of(coord.attrs.get("units", "")).partition(" since ")
        if not epoch and dim == "time" and "window" in self.dataset.attrs:
            if any(str(self.header.get(f"CTYPE{n + 1}"))[:3] in ("UTC", "TAI") for n in range(9)):
                return  # another axis counts from the reference time
            epoch = header.get("DATE-BEG", header.get("DATE-OBS", ""))
        start = pd.to_datetime(epoch, utc=True, errors="coerce")
        if pd.isna(start):
            return
        for key in list(filter(_REFERENCE.fullmatch, header)):
            del header[key]
        start = start.tz_localize(None)
        header["DATEREF"] = start.isoformat()
        header["MJDREF"] = (
            start.to_pydatetime(warn=False) - MJD_ZERO.to_pydatetime()
        ).total_seconds() / SECONDS["d"]
        header.setdefault("TIMESYS", "UTC")
