"""When the frames of a FITS image were taken: keywords, a time axis, or a column of stamps."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits

from subnyquist.core.errors import warn
from subnyquist.files.fits.extensions import FitsFile
from subnyquist.files.fits.keywords import julian, reference_of, text
from subnyquist.observation.stamps import NUMBER_NAME, SOURCE
from subnyquist.observation.times import dates_of, is_julian, is_time_name
from subnyquist.observation.units import SECONDS

AXES = ("time", "utc", "tai", "tt", "tdb", "gps", "ut1", "mjd", "jd")
"""The CTYPEs of a time axis."""
KEYWORDS = {"step_time": "STEPTIME", "exposure_time": "FRAMTIME"}


def durations(header: fits.Header) -> dict[str, xr.Variable]:
    """`step_time` and `exposure_time`, in the unit that starts their comment, such as [ms]."""
    found = {}
    for name, key in KEYWORDS.items():
        if header.get(key) is not None:
            unit = re.match(r"\s*\[(.+?)\]", header.comments[key])
            found[name] = xr.Variable((), header[key], {"units": unit[1]} if unit else {})
    return found


def stamps(file: FitsFile, number: int, counts: xr.Variable) -> dict[str, xr.Variable]:
    """Times or numbers of the frames, as coordinates along `exposure`."""
    frames = counts.sizes["exposure"]
    found = {}
    position = counts.dims.index("exposure")
    axis = counts.ndim - position
    header = file.headers[number]
    kind = text(header, f"CTYPE{axis}").lower()
    unit = text(header, f"CUNIT{axis}")
    is_time = kind in AXES or (unit.lower() in SECONDS and not kind.endswith("-tab"))
    is_time &= bool(unit) or header.get(f"CDELT{axis}") != 1  # which merely counts the frames
    times = file.axis_values(number, position) if is_time else None
    if times is not None:
        unit = unit or ("d" if is_julian(kind) else header.get("TIMEUNIT", "s"))
        found["time_stamp"] = _stamp(times, unit, kind, f"axis {axis}")

    table_of_axis = header.get(f"PS{axis}_0"), header.get(f"PS{axis}_1")
    for other in file.rest():
        name = file.name(other)
        if file.is_ours and name.startswith("COORD_"):
            continue
        if other in file.images:
            if is_time_name(name) and file.shape(other) == (frames,):
                image = file.image(other, ["exposure"])
                found["time_stamp"] = _stamp(image.values, image.attrs.get("units"), name, name)
            continue
        for column in file.hdus[other].columns:
            is_tabulated = (name, column.name) == table_of_axis
            is_time = is_tabulated or is_time_name(column.name)
            if not (is_time or NUMBER_NAME.fullmatch(column.name.lower())):
                continue
            values = file.column(other, column.name)
            if values.size == frames and (is_time or values.dtype.kind in "iu"):
                column_unit = column.unit or (unit if is_tabulated else "")
                label = f"the column {column.name} of {name or 'its table'}"
                key = "time_stamp" if is_time else "frame"
                found[key] = _stamp(values, column_unit, column.name, label)
                file.taken.add(other)
            elif is_time and frames / 2 < len(values) < 2 * frames:
                warn(f"the column {column.name} is ignored: {len(values)} times, {frames} frames")
    return found


def first_date(header: fits.Header, stamps: xr.Variable | None) -> pd.Timestamp | None:
    """Of stamps that are dates, Julian days, or times from the header's reference."""
    if stamps is None or stamps.dtype.kind not in "fiu":
        date = dates_of([""] if stamps is None else stamps.values[:1])[0]
        return date if pd.notna(date) and date.year != 1970 else None
    first = float(stamps[0])
    unit = SECONDS.get(stamps.attrs.get("units", "s").lower())
    moment = julian(stamps.attrs[SOURCE], first)
    if unit == SECONDS["d"] and moment.dated:
        return moment.date()
    zero = reference_of(header)
    if zero and unit and abs(first * unit) < 4e9:
        return zero + pd.Timedelta(seconds=first * unit)
    return None


def _stamp(values: np.ndarray, unit: str | None, name: str, label: str) -> xr.Variable:
    unit = unit or ("d" if is_julian(name) else None)
    attrs = {"units": unit} if unit else {}
    return xr.Variable("exposure", values.ravel(), attrs | {SOURCE: label})
