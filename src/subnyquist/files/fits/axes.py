"""The axes of each image that we write: as the input describes them, or else from coordinates."""

import re
from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from astropy.time import Time

from subnyquist.core.arrays import Floats
from subnyquist.files.fits import world
from subnyquist.files.fits.descriptions import alternates
from subnyquist.files.fits.keywords import reference_of, start_of
from subnyquist.files.fits.text import ascii_text, factor, fits_unit, without
from subnyquist.files.fits.times import AXES
from subnyquist.observation.times import dates_of, unit_and_epoch
from subnyquist.observation.units import SECONDS

WAVELENGTH = re.compile("WAVE|AWAV|LAMBDA")
"""How the name of a wavelength axis begins."""
INDEX = {"CRPIX": 1.0, "CRVAL": 0.0, "CDELT": 1.0}


class Axes:
    """Gives each variable of `dataset` its keywords, and gathers the tables that they refer to."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self.tables: dict[Hashable, fits.BinTableHDU] = {}
        self.keywords = cache(self._keywords)  # most variables have the same axes
        self.world = world.carried(dataset.coords.variables)
        self.context = world.context(self.world.header)
        epochs = {dim: self._epoch(dim) for dim in dataset.dims}
        self.epochs = {dim: epoch for dim, epoch in epochs.items() if epoch}
        # A header has one zero for all its time axes, and the input may have one already.
        is_timed = any(str(kind).lower() in AXES for kind in self.world.header["CTYPE*"].values())
        self.zero = reference_of(self.context) if is_timed else None
        self.zero = self.zero or next(iter(self.epochs.values()), None)
        if self.zero:
            self.context = without(self.context, "(DATE|M?JD)REF[IF]?")
            self.context["DATEREF"] = self.zero.isoformat()
            self.context["MJDREF"] = Time(self.zero, scale="tai").mjd
            self.context.setdefault("TIMESYS", "UTC")

    def _keywords(self, dims: tuple[Hashable, ...]) -> fits.Header:
        """For an image whose axes are `dims`, slowest first."""
        header = self.world.keywords(dims[::-1])
        carried = self.world.axes if len(header) else []
        for axis, dim in enumerate(dims[::-1], 1):
            if dim not in carried:
                for key, value in self._scale(dim).items():
                    name, mark, index = key.partition("_")
                    header[f"{name}{axis}{mark}{index}"] = value
                header.update({f"CTYPE{axis}{key}": "INDEX" for key in alternates(header)})
            header[f"CNAME{axis}"] = ascii_text(dim)[:68]
        header.update(self.context)
        return header

    def _epoch(self, dim: Hashable) -> pd.Timestamp | None:
        """What a time axis counts from: CF's `since`, or for windows the observation's start."""
        epoch = dates_of([unit_and_epoch(self.dataset[dim].variable)[1]])[0]
        if pd.notna(epoch):
            return epoch
        return start_of(self.context) if dim == "time" and "window" in self.dataset.attrs else None

    def _scale(self, dim: Hashable) -> dict[str, Any]:
        """The keywords of one axis on its own, without its number."""
        if str(dim).endswith("component"):  # the FITS standard numbers I, Q, U, V from 1 to 4
            return INDEX | {"CTYPE": "STOKES", "CRVAL": 1.0}
        name = ascii_text(dim).upper()[:60]
        coord = self.dataset[dim].variable
        has_numbers = dim in self.dataset.indexes and coord.dtype.kind in "fiu"
        if not (has_numbers and np.isfinite(coord).all()):
            return INDEX | {"CTYPE": name}
        values = coord.values.astype(float)
        unit, since = unit_and_epoch(coord)
        kind = ascii_text(coord.attrs.get("CTYPE", name))
        kind = kind[:4].rstrip("-") if kind[4:5] == "-" else kind  # the values are projected
        if dim in self.epochs and unit.lower() in SECONDS:
            late = (self.epochs[dim] - self.zero).total_seconds()
            values = values * SECONDS[unit.lower()] + late
            kind = "TIME"
            unit = "s"
        if unit == "A" and WAVELENGTH.match(kind):  # in FITS that would be the ampere
            unit = "Angstrom"
        unit = "" if unit == "1" else fits_unit(unit)
        cards = INDEX | {"CTYPE": kind} | ({"CUNIT": unit} if unit else {})
        step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1.0
        # Single precision leaves even steps uneven.
        room = 1e-6 * abs(step) + 2 * np.spacing(np.abs(coord.values).max()) * (not since)
        if step and np.all(np.abs(np.diff(values) - step) <= room):
            return cards | {"CRVAL": values[0], "CDELT": step}
        if unit and (np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0)):
            return self._tabulated(dim, kind, unit, values)
        return INDEX | {"CTYPE": name}

    def _tabulated(self, dim: Hashable, kind: str, unit: str, values: Floats) -> dict[str, Any]:
        """An uneven axis, by the standard's look-up table, -TAB."""
        metres = factor(unit, "m")
        if metres and WAVELENGTH.match(kind):
            # wcslib takes a table of wavelengths to be in metres, whatever its unit says.
            kind = "AWAV" if kind == "AWAV" else "WAVE"
            unit = "m"
            values = values * metres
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
        cards = INDEX | {"CTYPE": f"{kind[:4]:-<4}-TAB", "CUNIT": unit, "CRVAL": 1.0}
        return cards | {"PS_0": self.tables[dim].name, "PS_1": "COORDS"}
