"""When the frames of a FITS image were taken: keywords, a time axis, or a column of stamps."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits

from subnyquist.core.errors import warn
from subnyquist.files.fits.extensions import Extension, with_unit
from subnyquist.files.fits.keywords import julian, reference_of
from subnyquist.files.fits.text import text
from subnyquist.observation.stamps import NUMBER_NAME, SOURCE
from subnyquist.observation.times import dates_of, is_julian, is_time_name, readings
from subnyquist.observation.units import SECONDS

AXES = ("time", "utc", "tai", "tt", "tdb", "gps", "ut1", "mjd", "jd")
"""The CTYPEs of a time axis."""
KEYWORDS = {"step_time": "STEPTIME", "exposure_time": "FRAMTIME"}


def durations(header: fits.Header) -> dict[str, xr.Variable]:
    """`step_time` and `exposure_time`, in the unit that starts their comment, such as [ms]."""
    found = {}
    for name, key in KEYWORDS.items():
        if text(header, key):
            unit = re.match(r"\s*\[(.+?)\]", header.comments[key])
            found[name] = xr.Variable((), header[key], {"units": unit[1] if unit else "s"})
    return found


def stamps(image: Extension, position: int, others: Sequence[Extension]) -> dict[str, xr.Variable]:
    """Times or numbers of the frames, which lie along the axis of `image` at this `position`."""
    frames = image.shape[position]
    axis = len(image.shape) - position
    kind = text(image.header, f"CTYPE{axis}").lower()
    unit = text(image.header, f"CUNIT{axis}")
    is_time = kind in AXES or (unit.lower() in SECONDS and not kind.endswith("-tab"))
    only_counts = not unit and image.header.get(f"CDELT{axis}") == 1
    times = image.axis_values(position) if is_time and not only_counts else None
    found = {}
    if times is not None:
        default = "d" if is_julian(kind) else image.header.get("TIMEUNIT", "s")
        found["time_stamp"] = _stamp(times, unit or default, f"axis {axis}")

    look_up = image.header.get(f"PS{axis}_0"), image.header.get(f"PS{axis}_1")
    for other in others:
        if is_time_name(other.name) and other.shape == (frames,):
            stored = other.image()
            found["time_stamp"] = _stamp(stored.values, stored.attrs.get("units"), other.name)
        for name in other.columns:
            is_look_up = (other.name, name) == look_up
            is_time = is_look_up or is_time_name(name)
            if not (is_time or NUMBER_NAME.fullmatch(name)):
                continue
            values, own_unit = other.column(name)
            if values.size == frames and (is_time or values.dtype.kind in "iu"):
                stamp = _stamp(
                    values, own_unit or (unit if is_look_up else ""), f"the column {name}"
                )
                found["time_stamp" if is_time else "frame"] = stamp
            elif is_time and frames / 2 < len(values) < 2 * frames:
                warn(f"the column {name} is ignored: {len(values)} times, {frames} frames")
    return found


def first_date(header: fits.Header, stamps: xr.Variable) -> pd.Timestamp | None:
    """Of stamps that are dates, Julian days, or times from the header's reference."""
    if stamps.dtype.kind not in "fiu":
        date = dates_of(stamps.values[:1])[0]
        return date if date.year > 1970 else None
    values, unit = readings(stamps.attrs[SOURCE], stamps)
    date = julian(stamps.attrs[SOURCE], values[0]).date() if unit == SECONDS["d"] else None
    zero = reference_of(header)
    seconds = values[0] * (unit or 1)
    is_known = unit or "units" not in stamps.attrs
    if zero and is_known and not date and abs(seconds) < 4e9:
        return zero + pd.Timedelta(seconds=seconds)
    return date


def _stamp(values: np.ndarray, unit: str | None, source: str) -> xr.Variable:
    stamp = xr.Variable("exposure", values.ravel(), {SOURCE: source})
    return with_unit(stamp, unit or ("d" if is_julian(source) else ""))
