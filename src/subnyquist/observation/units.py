"""Units of time, of counts and of their errors."""

import math
import operator
import re
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.observation.lazy import derived

_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec millisecond milliseconds",
    1e-6: "us µs μs usec microsecond microseconds",
    1e-9: "ns nanosecond nanoseconds",
    60.0: "min minute minutes",
    3600.0: "h hr hour hours",
    86400.0: "d day days jd mjd hjd bjd",
}
SECONDS = {name: seconds for seconds, names in _SPELLINGS.items() for name in names.split()}
PERCENT = ("%", "percent")
FLUX_UNIT = "10**(-0.4 mag)"
_MAGNITUDE = re.compile(
    r"(?i)(?:(?:ab|st|vega|inst\w*|diff\w*|rel\w*|[ubvrigz])\.? ?)?(m|milli)?mag(nitude)?s?\b.*"
)
"""The word may follow the name of a system or a band, as in "Vmag" or "instr. mag"."""
_LOGARITHM = re.compile(r"(dex|db|ln|log(10)?)\b.*", re.IGNORECASE)
_SYNONYMS = {
    r"\b(adus?|dns?|counts?|cts?)\b": "ct",
    r"\b(electrons?|e-)(?!\w)|^e$": "electron",
    r"\b(photons?|ph)\b": "photon",
}


def text_of(value: object) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def as_number(text: str) -> float | None:
    """A keyword's value or a label, if it is a finite number, with a decimal point or comma."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None


def unit_of(name: str, variable: xr.Variable) -> str:
    """The attribute `units` as text; empty if there is none."""
    unit = np.asarray(variable.attrs.get("units", ""))
    if unit.size != 1:
        raise InputError(f"the units of {name} must be one piece of text, not {unit.tolist()}")
    return "" if unit.item() is None else text_of(unit.item())


def in_one_linear_unit(
    counts: xr.Variable, error: xr.Variable | None
) -> tuple[xr.Variable, xr.Variable | None]:
    """Counts that are proportional to the light, and their errors in the same unit."""
    unit = unit_of("counts", counts)
    if _LOGARITHM.fullmatch(unit):
        raise InputError(f"counts is in {unit}; it must be proportional to the light")
    if magnitudes(unit):
        counts = derived(partial(_flux, magnitudes(unit)), counts)
        counts.attrs["units"] = FLUX_UNIT
    if error is None:
        return counts, None

    error_unit = unit_of("counts_error", error)
    if error_unit in ("", "1"):
        error_unit = unit
    fraction = 0.4 * math.log(10) * magnitudes(error_unit)  # δF/F = 0.4 ln(10) δm
    if error_unit in PERCENT and error_unit != unit:
        fraction = 0.01
    if fraction:
        return counts, derived(partial(_relative, fraction), counts, error)
    factor = ratio("counts_error", error_unit, "counts", unit)
    return counts, error if factor == 1 else derived(partial(operator.mul, factor), error)


def ratio(name: str, unit: str, other_name: str, other: str) -> float:
    """The factor that turns `name`, in `unit`, into the unit of `other_name`."""
    if _plain(unit) == _plain(other) or not unit:
        return 1.0
    stated = parsed(unit)
    wanted = parsed(other)
    if other in ("", "1") and (stated is None or stated.scale == 1):
        return 1.0
    if stated is None or wanted is None or not stated.is_equivalent(wanted):
        raise InputError(
            f"{name} is in {unit}, and {other_name} in {other or 'no stated unit'}; "
            "give both in one unit"
        )
    return float(stated.to(wanted))


def parsed(unit: str) -> Any:
    """An astropy unit, or None if it knows no such."""
    from astropy import units  # slow to import

    try:
        return units.Unit(_plain(unit))
    except (ValueError, TypeError):
        return None


def _plain(unit: str) -> str:
    for pattern, name in _SYNONYMS.items():
        unit = re.sub(pattern, name, unit, flags=re.IGNORECASE)
    return unit


def magnitudes(unit: str) -> float:
    """Magnitudes in one `unit`; 0 if it is of another kind."""
    found = _MAGNITUDE.fullmatch(unit)
    if not found:
        return 0.0
    return 1e-3 if found[1] else 1.0


def is_logarithmic(unit: str) -> bool:
    return bool(magnitudes(unit) or _LOGARITHM.fullmatch(unit))


def _flux(scale: float, magnitude: xr.Variable) -> xr.Variable:
    # Photometry programs write 99 or so for a star that they could not measure.
    magnitude = scale * magnitude.astype(float)
    return 10 ** (-0.4 * magnitude.where(abs(magnitude) < 90))


def _relative(scale: float, counts: xr.Variable, error: xr.Variable) -> xr.Variable:
    return scale * abs(counts) * error
