"""The level at which a camera's counts stop rising."""

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.notices import warn
from subnyquist.observation.lazy import is_loaded

TYPE_MAXIMUM = "type_maximum"
"""A key of `encoding`, which unlike an attribute is dropped by arithmetic on the counts."""


def saturation_of(counts: xr.DataArray) -> float | None:
    """The attribute `saturation`, or else the top of the integer type that held the counts."""
    if "saturation" not in counts.attrs:
        top = type_maximum(counts.variable)
        # Counts that pass it were rescaled in place, after they were read.
        is_stale = top and is_loaded(counts.variable) and np.any(counts.values > top)
        return None if is_stale else top
    level = np.asarray(counts.attrs["saturation"])
    if level.dtype.kind not in "fiu":
        warn(f"the counts' attribute saturation is ignored, as {level.tolist()!r} is no number")
        return type_maximum(counts.variable)
    return checks.positive("the counts' saturation", level.item() if level.size == 1 else level)


def type_maximum(counts: xr.Variable) -> float | None:
    """The largest value that the stored integers can give, after any scaling."""
    encoding = counts.encoding
    if TYPE_MAXIMUM in encoding:
        return encoding[TYPE_MAXIMUM]
    stored = np.dtype(encoding.get("dtype", counts.dtype))
    if stored.kind not in "iu" or stored.itemsize > 4:
        return None
    if str(encoding.get("_Unsigned")).lower() == "true":
        stored = np.dtype(f"u{stored.itemsize}")
    # In the counts' own precision, so that a clipped count equals the level exactly.
    ends = np.array([np.iinfo(stored).min, np.iinfo(stored).max]).astype(counts.dtype)
    if counts.dtype.kind == "f":
        ends *= encoding.get("scale_factor", 1)
        ends += encoding.get("add_offset", 0)
    return float(ends.max())
