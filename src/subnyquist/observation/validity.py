"""Values that the CF conventions call missing become NaN, and the level at which counts clip.

xarray applies `_FillValue` and `missing_value` as it opens a file. It leaves NetCDF's default
fill value, valid ranges and quality flags to us.
"""

import re
import shlex
from functools import partial

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.blocks import blocks
from subnyquist.core.errors import InputError, warn
from subnyquist.observation.lazy import derived, is_loaded

TYPE_MAXIMUM = "type_maximum"
"""A key of `encoding`, which unlike an attribute is dropped by arithmetic on the counts."""
PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")
DEFAULT_FILL = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
"""What NetCDF leaves where nothing was written. For 16 unsigned bits, see `_without_unwritten`."""
MASKS = ("MASK", "DQ", "BPM", "BADPIX", "BAD", "QUALITY", "FLAG", "FLAGS", "QUALITYFLAG")
"""The extensions, variables and columns in which 0 marks a good value, and all else a bad one."""
LEAST_GOOD = 0.1
"""A mask that leaves a smaller share of the values is probably meant the other way round."""
_GOOD = re.compile(
    r"(?!.*(fail|exceed))((quality|probably|qc|validation|data)_)*"
    r"(good|ok(ay)?|valid(ated)?|nominal|pass(ed)?)(_.*)?"
)
_UNTESTED = re.compile(r"(no|not|un)_?(qc|quality|test|check|evaluat|known).*")


def with_valid_values(name: str, variable: xr.Variable) -> xr.Variable:
    """`variable` unpacked, and NaN where it was never written or is out of its valid range."""
    if set(PACKING) & set(variable.attrs):
        variable = _unpacked(name, variable)
    valid = variable
    limits = _valid_range(name, variable)
    fill = _default_fill(variable)
    is_uint16 = variable.encoding.get("dtype") == np.uint16
    top = _type_maximum(variable)
    if name == "counts" and is_uint16 and top and "_FillValue" not in variable.encoding:
        valid = derived(partial(_without_unwritten, top), valid, whole=("exposure", "beam"))
    if limits != (-np.inf, np.inf) or not np.isnan(fill):
        valid = derived(partial(_within, *limits, fill), valid)
    return variable if valid is variable else _like(variable, valid)


def saturation_of(counts: xr.Variable) -> float | None:
    """The attribute `saturation`, or else the top of the integer type that held the counts."""
    top = _ceiling(counts)
    if "saturation" not in counts.attrs:
        # Counts above it were rescaled after they were read, so it is no level of saturation.
        return None if top and is_loaded(counts) and np.any(counts.values > top) else top
    level = np.asarray(counts.attrs["saturation"])
    if level.dtype.kind not in "fiu":
        warn(f"the counts' attribute saturation is ignored, as {level.tolist()!r} is no number")
        return top
    return checks.positive("the counts' saturation", level.item() if level.size == 1 else level)


def masked(counts: xr.Variable, mask: xr.Variable) -> xr.Variable:
    """`counts`, with NaN where `mask` is not 0."""
    return _like(counts, derived(_unless, counts, mask))


def without_masked(counts: xr.Variable, name: str, mask: xr.Variable) -> xr.Variable:
    """As `masked`, for a user's mask. It is read only as far as it takes to find it plausible."""
    good = 0.0
    for block in blocks(mask.sizes, 1_000_000):
        good += mask.size if mask.chunks else np.count_nonzero(mask.isel(block).values == 0)
        if good >= LEAST_GOOD * mask.size:
            return masked(counts, mask)
    raise InputError(
        f"{name} marks nearly every value as bad, since only 0 means a good one. "
        f"Mend it, or give --ignore {shlex.quote(name)}"
    )


def flagged(counts: xr.Variable, flag: xr.Variable) -> xr.Variable | None:
    """`counts` without the values that a CF flag calls bad; None if it does not say which."""
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().split()
    masks, values = (np.ravel(flag.attrs.get(key, [])) for key in ("flag_masks", "flag_values"))
    if any(attribute.dtype.kind not in "fiu" for attribute in (masks, values)):
        return None
    fields: dict[int, dict[int, str]] = {}
    for at, value in enumerate(values if values.size else masks):
        mask = int(masks[at]) if at < masks.size else -1  # which has every bit set
        fields.setdefault(mask, {})[int(value)] = "".join(meanings[at : at + 1])
    if not fields or not (masks.size or any(map(_is_harmless, meanings))):
        return None
    return _like(counts, derived(partial(_if_sound, fields), counts, flag))


def _is_harmless(meaning: str) -> bool:
    return bool(_GOOD.fullmatch(meaning) or _UNTESTED.fullmatch(meaning))


def _if_sound(
    fields: dict[int, dict[int, str]], counts: xr.Variable, flag: xr.Variable
) -> xr.Variable:
    """The counts whose flag means good or untested under every bit mask.

    `fields` has the meanings by mask and value: one holds where flag & mask == value. Zero passes
    too, under a mask that defines no good value.
    """
    sound = flag.notnull()
    bits = flag.fillna(0).astype(np.int64)
    for mask, meanings in fields.items():
        allowed = [value for value, meaning in meanings.items() if _is_harmless(meaning)]
        allowed += [] if any(map(_GOOD.fullmatch, meanings.values())) else [0]
        sound = sound & bits.copy(data=np.isin(bits.data & mask, allowed))
    return counts.where(sound)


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


def _unpacked(name: str, variable: xr.Variable) -> xr.Variable:
    bare = xr.Dataset({name: variable.drop_encoding()})
    try:
        plain = xr.decode_cf(bare, decode_times=False, decode_timedelta=False)[name].variable
        return plain.load() if is_loaded(variable) else plain
    except (TypeError, ValueError):
        raise InputError(f"the fill value, scale or offset of {name} is not a number") from None


def _ceiling(counts: xr.Variable) -> float | None:
    """Scaled integers have none, since a writer maps the brightest value to the type's top."""
    return _type_maximum(counts) if counts.encoding.get("scale_factor", 1) == 1 else None


def _type_maximum(counts: xr.Variable) -> float | None:
    """The largest value that the stored integers can give, after any scaling."""
    if TYPE_MAXIMUM in counts.encoding:
        return counts.encoding[TYPE_MAXIMUM]
    stored = np.dtype(counts.encoding.get("dtype", counts.dtype))
    if stored.kind not in "iu" or stored.itemsize > 4:
        return None
    ends = np.iinfo(f"u{stored.itemsize}" if _is_unsigned(counts) else stored)
    return float(_scaled(counts, np.array([ends.min, ends.max])).max())


def _is_unsigned(variable: xr.Variable) -> bool:
    """NetCDF-3 has only signed types, and says so of one that is not meant to be."""
    return str(variable.encoding.get("_Unsigned")).lower() == "true"


def _default_fill(variable: xr.Variable) -> float:
    """NaN if there is none, as for a variable that never was in a file, or is masked already."""
    encoding = variable.encoding
    stored = np.dtype(encoding.get("dtype", bool))
    fill = DEFAULT_FILL.get(stored.str[1:])
    if fill is None or (stored.kind != "f" and {"_FillValue", "_Unsigned"} & set(encoding)):
        return np.nan
    return _scaled(variable, np.array([fill], stored))[0]


def _valid_range(name: str, variable: xr.Variable) -> tuple[float, float]:
    """The least and the greatest valid value that the attributes state, in unpacked units."""
    attrs = variable.attrs
    if not set(RANGES) & set(attrs):
        return -np.inf, np.inf
    given = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    ends = [None if end is None else np.ravel(end) for end in np.atleast_1d(given)]
    stated = [end for end in ends if end is not None]
    if len(ends) != 2 or any(end.size != 1 or end.dtype.kind not in "fiu" for end in stated):
        raise InputError(f"the valid range of {name} must be two numbers, not {given}")
    # CF states the range as it is stored. Floats beside packed integers can only be unpacked.
    packed = all(end.dtype.kind in "iu" for end in stated)
    packed |= np.dtype(variable.encoding.get("dtype", int)).kind == "f"
    limits = np.array([[-np.inf, np.inf][i] if e is None else e[0] for i, e in enumerate(ends)])
    if _is_unsigned(variable):
        limits = np.where(limits < 0, limits + 256 ** variable.encoding["dtype"].itemsize, limits)
    if variable.dtype.kind == "f":
        limits = _scaled(variable, limits) if packed else limits.astype(variable.dtype)
    return limits.min(), limits.max()


def _scaled(variable: xr.Variable, stored: np.ndarray) -> np.ndarray:
    """Unpack as xarray does, in the same precision, so that equal values stay equal."""
    values = stored.astype(variable.dtype)
    if variable.dtype.kind == "f":
        values *= variable.encoding.get("scale_factor", 1)
        values += variable.encoding.get("add_offset", 0)
    return values
