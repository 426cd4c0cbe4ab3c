"""Observations and results as FITS: an image for each variable, written a block at a time."""

import math
import re
import textwrap
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

from subnyquist.core.blocks import blocks
from subnyquist.files.fits import times
from subnyquist.files.fits.axes import Axes
from subnyquist.files.fits.text import ascii_text, fits_unit
from subnyquist.files.fits.world import CARRIER
from subnyquist.files.formats import FITS_VERSION_KEY, FORMAT_VERSION, VERSION_KEY, sign_convention
from subnyquist.files.netcdf import versions
from subnyquist.observation.times import unit_and_epoch
from subnyquist.observation.units import text_of

BLOCK_VALUES = 4_000_000
"""This many values are written at once, which takes 32 MB."""
KEYWORDS = {"method": "METHOD", "lambda": "LAMBDA", "iterations": "NITER", "window": "WINDOW"}
KEYWORDS |= {"scheme": "SCHEME", "seed": "SEED", "noise": "NOISE"} | times.KEYWORDS
STATED_OTHERWISE = (
    VERSION_KEY,
    "versions",
    "sign_convention",
    "coordinates",
    "Conventions",
    "title",
    "history",
)


def write_fits(dataset: xr.Dataset, path: Path) -> None:
    """`counts` or `stokes` is the primary image. `path` must be absent or empty."""
    attrs = dict(dataset.attrs)
    for time in times.KEYWORDS.keys() & dataset:
        attrs[time] = float(dataset[time])
        dataset = dataset.drop_vars(time)
    dataset = _with_dates_as_numbers(dataset)
    axes = Axes(dataset)
    names = sorted(map(str, dataset), key=lambda name: name not in ("counts", "stokes"))
    for name in names:
        header = _image_header(name, dataset.variables[name], axes, primary=name == names[0])
        if name == names[0]:
            _add_provenance(header, attrs)
        _write_image(path, header, dataset.variables[name])
    for key, coord in dataset.coords.variables.items():
        name = str(key)
        if name.endswith("component") or (name == CARRIER and "header" in coord.attrs):
            continue
        if coord.ndim > 1 and coord.dtype.kind in "fiub":
            header = _image_header(f"COORD_{name}", coord, axes, primary=False)
            header["COORDNAM"] = ascii_text(name)
            _write_image(path, header, coord)
        else:
            _append(path, _coordinate_table(name, coord))
    for table in axes.tables.values():
        _append(path, table)


def _with_dates_as_numbers(dataset: xr.Dataset) -> xr.Dataset:
    for name, coord in dataset.coords.items():
        if coord.dtype.kind in "mM":
            zero = coord.min().values if coord.dtype.kind == "M" else np.timedelta64(0, "s")
            seconds = (coord.values - zero) / np.timedelta64(1, "s")
            unit = f"s since {zero}" if coord.dtype.kind == "M" else "s"
            dataset = dataset.assign_coords({name: (coord.dims, seconds, {"units": unit})})
    return dataset


def _stored_type(variable: xr.Variable) -> np.dtype:
    if variable.dtype.kind == "f":
        return np.dtype(">f8")
    return np.dtype(">i2" if np.can_cast(variable.dtype, np.int16) else ">i8")


def _image_header(name: str, variable: xr.Variable, axes: Axes, primary: bool) -> fits.Header:
    """The header of one variable's image: its shape, unit, world coordinates and flag names."""
    shape = variable.shape or (1,)
    attrs = variable.attrs
    kind = fits.PrimaryHDU if primary else fits.ImageHDU
    header = kind(np.zeros([1] * len(shape), _stored_type(variable))).header
    for axis, size in enumerate(reversed(shape), 1):
        header[f"NAXIS{axis}"] = size
    if primary:
        header.set("EXTEND", True, after=f"NAXIS{len(shape)}")
    header["EXTNAME"] = ascii_text(name).upper()[:68]
    unit = text_of(attrs.get("units", "1"))
    if unit != "1":
        header["BUNIT"] = fits_unit(unit)
    if "saturation" in attrs:
        header["SATURATE"] = float(attrs["saturation"])
    if "logged" in attrs:
        header["LOGGED"] = (True, "recorded with each frame")
    header.extend(axes.keywords(variable.dims))
    if name == "flag":
        for mask, label in zip(attrs["flag_masks"], attrs["flag_meanings"].split(), strict=True):
            header[f"FLAG{mask}" if mask < 10_000 else f"FLG{mask}"] = label
    return header


def _add_provenance(header: fits.Header, attrs: Mapping[Hashable, Any]) -> None:
    """Record the versions, the sign convention and the dataset's `attrs` in the `header`."""
    header[FITS_VERSION_KEY] = (FORMAT_VERSION, "subnyquist format version")
    header["CREATOR"] = versions()
    signs = "the Mueller matrix's" if "mueller" in attrs else "beam 1 = I + M2*Q + M3*U + M4*V"
    header["SIGNCONV"] = (signs, "signs: see COMMENT")
    for name, value in attrs.items():
        if name in STATED_OTHERWISE or not re.fullmatch(r"\w{1,30}", str(name), re.ASCII):
            continue
        value = np.asarray(value)
        if value.size == 1 and value.dtype.kind in "fiub" and math.isfinite(value.item()):
            card = value.item()
        else:
            card = ascii_text(" ".join(map(text_of, value.ravel().tolist())))
        if name in KEYWORDS:
            header[KEYWORDS[str(name)]] = card
        elif len(f"{name}{card}") < 55:
            header[f"HIERARCH SNQ {str(name).upper()}"] = card
        else:
            header.add_history(f"{name}: {card}")
    for line in textwrap.wrap(f"Sign convention: {sign_convention(attrs)}", 70):
        header.add_comment(line)


def _declare_long_strings(header: fits.Header) -> fits.Header:
    if any(len(card.image) > fits.Card.length for card in header.cards):
        header["LONGSTRN"] = ("OGIP 1.0", "a string may go on in CONTINUE cards")
    return header


def _write_image(path: Path, header: fits.Header, variable: xr.Variable) -> None:
    stored = _stored_type(variable)
    with fits.StreamingHDU(str(path), _declare_long_strings(header)) as stream:
        for block in blocks(variable.sizes, BLOCK_VALUES):
            stream.write(np.atleast_1d(variable.isel(block).values.astype(stored)))


def _coordinate_table(name: Hashable, coord: xr.Variable) -> fits.BinTableHDU:
    """A table of one column, COORD_NAME, whose header names the coordinate's dimensions."""
    values = coord.values.ravel()
    if values.dtype.kind in "iub":
        values = values.astype(np.int64)
    elif values.dtype.kind != "f":
        values = np.array([ascii_text(value) or " " for value in values], "S")
    heading = re.sub(r"\W", "_", ascii_text(name), flags=re.ASCII)[:60]
    table = fits.BinTableHDU(np.rec.fromarrays([values], dtype=[(heading, values.dtype)]))
    table.name = f"COORD_{ascii_text(name)}"[:60]
    table.header["COORDNAM"] = ascii_text(name)
    table.header["COORDDIM"] = ascii_text(" ".join(map(str, coord.dims)))
    unit, since = unit_and_epoch(coord)
    if since:
        table.header["CFUNITS"] = ascii_text(coord.attrs["units"])
    if unit:
        table.columns[0].unit = fits_unit(unit)
    return table


def _append(path: Path, table: fits.BinTableHDU) -> None:
    fits.append(path, table.data, _declare_long_strings(table.header), verify=False)
