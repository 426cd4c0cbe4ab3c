"""Values that the CF conventions call missing become NaN, and the level at which counts clip.

xarray applies `_FillValue` and `missing_value` as it opens a file. It leaves NetCDF's default
fill value, valid ranges and quality flags to us.
"""

import re
import shlex
from functools import partial

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from subnyquist.core import checks
from subnyquist.core.blocks import BATCH_VALUES, blocks
from subnyquist.core.errors import InputError, warn
from subnyquist.observation.lazy import derived, is_loaded

TYPE_MAXIMUM = "type_maximum"
"""A key of `encoding`, which unlike an attribute is dropped by arithmetic on the counts."""
PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
RANGES = ("valid_range", "valid_min", "valid_max")
MASKS = ("MASK", "DQ", "BPM", "BADPIX", "BAD", "QUALITY", "FLAG", "FLAGS", "QUALITYFLAG")
"""The extensions, variables and columns in which 0 marks a good value, and all else a bad one."""
LEAST_GOOD = 0.1
"""A mask that leaves a smaller share of the values is probably meant the other way round."""
_GOOD = re.compile(
    r"(?!.*(fail|exceed))((quality|probably|qc|validation|data)_)*"
    r"(good|ok(ay)?|valid(ated)?|nominal|pass(ed)?)(_.*)?"
)
_HARMLESS = re.compile(_GOOD.pattern + r"|(no|not|un)_?(qc|quality|test|check|evaluat|known).*")
"""The meanings of a CF flag that call a value good or untested."""


def with_valid_values(name: str, variable: xr.Variable) -> xr.Variable:
    """`variable` unpacked, and NaN where it was never written or is out of its valid range."""
    try:
        if PACKING & set(variable.attrs):
            variable = _unpacked(variable)
        low, high = _valid_range(variable)
    except (TypeError, ValueError):
        raise InputError(
            f"the fill value, scale, offset or valid range of {name} is not a number"
        ) from None
    fill = _default_fill(variable)
    valid = variable
    if _stored_type(variable) == np.uint16 and np.isfinite(fill):
        if name == "counts":
            valid = derived(partial(_without_unwritten, fill), valid, whole=("exposure", "beam"))
        fill = np.nan
    if np.isfinite([low, high, fill]).any():
        valid = derived(partial(_within, low, high, fill), valid)
    return variable if valid is variable else _like(variable, valid)


def saturation_of(counts: xr.Variable) -> float | None:
    """The attribute `saturation`, or else the top of the integer type that held the counts."""
    if "saturation" in counts.attrs:
        level = np.squeeze(counts.attrs["saturation"])
        if level.dtype.kind in "fiu":
            return checks.positive("the counts' saturation", level.tolist())
        warn(f"the counts' attribute saturation is ignored, as {level} is no number")
    top = _ceiling(counts)
    # Counts above it were rescaled after they were read, so it is no level of saturation.
    return None if top and is_loaded(counts) and np.any(counts.values > top) else top


def masked(counts: xr.Variable, mask: xr.Variable) -> xr.Variable:
    """`counts`, with NaN where `mask` is not 0."""
    return _like(counts, derived(_unless, counts, mask))


def without_masked(counts: xr.Variable, name: str, mask: xr.Variable) -> xr.Variable:
    """As `masked`, for a user's mask. It is read only as far as it takes to find it plausible."""
    good = 0
    for block in blocks(mask.sizes, BATCH_VALUES):
        good += mask.size if mask.chunks else np.sum(mask[block].values == 0)
        if good >= LEAST_GOOD * mask.size:
            return masked(counts, mask)
    raise InputError(
        f"{name} marks nearly every value as bad, since only 0 means a good one. "
        f"Mend it, or give --ignore {shlex.quote(name)}"
    )


def mask_of_flag(flag: xr.Variable) -> xr.Variable | None:
    """1 where a CF flag is neither good nor untested; None if it does not say which those are.

    A meaning holds where flag & mask == value. Under each mask, the flag must have one of the
    harmless values. Zero is one of them, unless the mask has a value for "good".
    """
    meanings = str(flag.attrs.get("flag_meanings")).lower().split()
    masks = np.ravel(flag.attrs.get("flag_masks", [-1] * len(meanings)))  # −1 has every bit set
    values = np.ravel(flag.attrs.get("flag_values", masks))
    says_which = "flag_masks" in flag.attrs or any(map(_HARMLESS.fullmatch, meanings))
    has_values = {"flag_masks", "flag_values"} & set(flag.attrs)
    if not has_values or not says_which or not {masks.dtype.kind, values.dtype.kind} <= set("fiu"):
        return None
    with_good = [
        mask for mask, meaning in zip(masks, meanings, strict=False) if _GOOD.fullmatch(meaning)
    ]
    harmless = {int(mask): set() if mask in with_good else {0} for mask in masks}
    for mask, value, meaning in zip(masks, values, meanings, strict=False):
        if _HARMLESS.fullmatch(meaning):
            harmless[mask].add(value)
    return derived(partial(_is_flagged, harmless), flag)


def _is_flagged(harmless: dict[int, set], flag: xr.Variable) -> xr.Variable:
    is_bad = flag.isnull()
    bits = flag.fillna(0).astype(np.int64).data
    for mask, values in harmless.items():
        is_bad = is_bad | ~np.isin(bits & mask, list(values))
    return is_bad


def _unless(counts: xr.Variable, mask: xr.Variable) -> xr.Variable:
    return counts.where(mask == 0)


def _within(low: float, high: float, fill: float, values: xr.Variable) -> xr.Variable:
    valid = (values >= low) & (values <= high) & (values != fill)
    return values if not values.chunks and valid.values.all() else values.where(valid)


def _without_unwritten(top: float, counts: xr.Variable) -> xr.Variable:
    """The default fill value of 16 unsigned bits is also their level of saturation, `top`.

    Both beams at the top, in a pixel that otherwise stays well below it, were never written.
    """
    at_top = (counts == top).all("beam")
    brightest = counts.where(~at_top, 0).max(("exposure", "beam"))
    return counts.where(~(at_top & (brightest > 0) & (brightest < 0.8 * top)))


def _like(old: xr.Variable, new: xr.Variable) -> xr.Variable:
    """`new` with the description of `old`, less what has now been applied."""
    new.attrs = {key: value for key, value in old.attrs.items() if key not in RANGES}
    new.encoding = {TYPE_MAXIMUM: _ceiling(old)}
    return new


def _unpacked(variable: xr.Variable) -> xr.Variable:
    bare = xr.Dataset({"packed": variable.drop_encoding()})
    plain = xr.decode_cf(bare, decode_times=False, decode_timedelta=False)["packed"].variable
    return plain.load() if is_loaded(variable) else plain


def _stored_type(variable: xr.Variable) -> np.dtype:
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def _is_unsigned(variable: xr.Variable) -> bool:
    """NetCDF-3 has only signed types, and says so of one that is not meant to be."""
    return str(variable.encoding.get("_Unsigned")).lower() == "true"


def _scaled(variable: xr.Variable, stored: float) -> float:
    """Unpack a value as xarray does, in the same precision, so that equal values stay equal."""
    if variable.dtype.kind != "f":
        return stored
    value = np.array(stored, variable.dtype)
    value *= variable.encoding.get("scale_factor", 1)
    value += variable.encoding.get("add_offset", 0)
    return float(value)


def _ceiling(counts: xr.Variable) -> float | None:
    """The largest value that the stored integers can give.

    Scaled integers have no ceiling, since a writer maps the brightest value to the type's top.
    """
    stored = _stored_type(counts)
    is_scaled = counts.encoding.get("scale_factor", 1) != 1
    if stored.kind not in "iu" or stored.itemsize > 4 or is_scaled:
        return counts.encoding.get(TYPE_MAXIMUM)
    top = 256**stored.itemsize - 1 if _is_unsigned(counts) else np.iinfo(stored).max
    return float(_scaled(counts, top))


def _default_fill(variable: xr.Variable) -> float:
    """What NetCDF leaves where nothing was written; NaN if the variable can hold no such value."""
    stored = np.dtype(variable.encoding.get("dtype", bool))
    has_own = stored.kind != "f" and {"_FillValue", "_Unsigned"} & set(variable.encoding)
    if stored.itemsize == 1 or has_own:
        return np.nan
    return _scaled(variable, default_fillvals.get(stored.str[1:], np.nan))  # type: ignore[arg-type]


def _valid_range(variable: xr.Variable) -> list[float]:
    """The least and the greatest valid value that the attributes state, in unpacked units."""
    attrs = variable.attrs
    stated = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    ends = [np.ravel(end).item() for end in attrs.get("valid_range", stated)]
    stored = _stored_type(variable)
    if _is_unsigned(variable):
        ends = [end % 256**stored.itemsize if np.isfinite(end) else end for end in ends]
    # CF states the range as it is stored. Floats beside packed integers can only be unpacked.
    if stored.kind == "f" or any(isinstance(end, int) for end in ends):
        ends = [_scaled(variable, end) for end in ends]
    return sorted(map(float, ends))
