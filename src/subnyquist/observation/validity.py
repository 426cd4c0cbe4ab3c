"""Values that the CF conventions call missing become NaN.

xarray applies `_FillValue` and `missing_value` as it opens a file. It leaves NetCDF's default
fill value, valid ranges and quality flags to us.
"""

import re
from functools import partial

import numpy as np
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.observation.lazy import derived, is_loaded
from subnyquist.observation.saturation import TYPE_MAXIMUM, type_maximum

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
_GOOD = re.compile(
    r"(?!.*(fail|exceed))((quality|probably|qc|validation|data)_)*"
    r"(good|ok(ay)?|valid(ated)?|nominal|pass(ed)?)(_.*)?"
)
_UNTESTED = re.compile(r"(no|not|un)_?(qc|quality|test|check|evaluat|known).*")


def with_valid_values(name: str, variable: xr.Variable) -> xr.Variable:
    """`variable` unpacked, and NaN where it was never written or is out of its valid range."""
    if set(PACKING) & set(variable.attrs):
        variable = _unpacked(name, variable)
    low, high = _valid_range(name, variable)
    fill = _default_fill(variable)
    if fill is not None or (low, high) != (-np.inf, np.inf):
        return _like(variable, derived(partial(_within, low, high, fill), variable))
    return variable


def without_unwritten_frames(counts: xr.Variable) -> xr.Variable:
    """For 16 unsigned bits, whose default fill value is also the level of saturation."""
    encoding = counts.encoding
    top = type_maximum(counts)
    if top is None or encoding.get("dtype") != np.uint16 or "_FillValue" in encoding:
        return counts
    formula = partial(_without_unwritten, top)
    return _like(counts, derived(formula, counts, whole=("exposure", "beam")), keep=RANGES)


def masked(counts: xr.Variable, mask: xr.Variable) -> xr.Variable:
    """`counts`, with NaN where `mask` is not 0."""
    return _like(counts, derived(_unless, counts, mask))


def flagged(counts: xr.Variable, flag: xr.Variable) -> xr.Variable | None:
    """`counts` without the values that a CF flag calls bad; None if it does not say which."""
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().split()
    masks, values = (np.ravel(flag.attrs.get(key, [])) for key in ("flag_masks", "flag_values"))
    if any(own.dtype.kind not in "fiu" for own in (masks, values)):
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
    """`fields` has the meanings by mask and value: one holds where flag & mask == value.

    Under each mask a harmless one must hold; or, if it has none for good, no bit may be set.
    """
    sound, bits = flag.notnull(), flag.fillna(0).astype(np.int64)
    for mask, meanings in fields.items():
        allowed = [value for value, meaning in meanings.items() if _is_harmless(meaning)]
        allowed += [] if any(map(_GOOD.fullmatch, meanings.values())) else [0]
        sound = sound & bits.copy(data=np.isin(bits.data & mask, allowed))
    return counts.where(sound)


def _unless(counts: xr.Variable, mask: xr.Variable) -> xr.Variable:
    return counts.where(mask == 0)


def _within(low: float, high: float, fill: float | None, values: xr.Variable) -> xr.Variable:
    valid = (values >= low) & (values <= high) if (low, high) != (-np.inf, np.inf) else None
    if fill is not None:
        valid = values != fill if valid is None else valid & (values != fill)
    assert valid is not None
    return values if not values.chunks and valid.values.all() else values.where(valid)


def _without_unwritten(top: float, counts: xr.Variable) -> xr.Variable:
    """Both beams at the top, in a pixel that otherwise stays well below it, are no saturation."""
    at_top = (counts == top).all("beam")
    brightest = counts.where(~at_top, 0).max(("exposure", "beam"))
    return counts.where(~(at_top & (brightest > 0) & (brightest < 0.8 * top)))


def _like(old: xr.Variable, new: xr.Variable, keep: tuple[str, ...] = ()) -> xr.Variable:
    """`new` with the description of `old`, less what has now been applied."""
    new.attrs = {key: own for key, own in old.attrs.items() if key in keep or key not in RANGES}
    new.encoding = {TYPE_MAXIMUM: type_maximum(old)}
    if keep:
        new.encoding |= {key: old.encoding[key] for key in PACKING if key in old.encoding}
    return new


def _unpacked(name: str, variable: xr.Variable) -> xr.Variable:
    bare = xr.Dataset({name: variable.drop_encoding()})
    try:
        plain = xr.decode_cf(bare, decode_times=False, decode_timedelta=False)[name].variable
        return plain.load() if is_loaded(variable) else plain
    except (TypeError, ValueError):
        raise InputError(f"the fill value, scale or offset of {name} is not a number") from None


def _default_fill(variable: xr.Variable) -> float | None:
    encoding = variable.encoding
    if "dtype" not in encoding:  # it never was in a file, or has been masked already
        return None
    stored = np.dtype(encoding["dtype"])
    fill = DEFAULT_FILL.get(stored.str[1:])
    if fill is None or (stored.kind != "f" and {"_FillValue", "_Unsigned"} & set(encoding)):
        return None
    return _scaled(variable, np.array([fill], stored))[0]


def _valid_range(name: str, variable: xr.Variable) -> tuple[float, float]:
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
    if str(variable.encoding.get("_Unsigned")).lower() == "true":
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
