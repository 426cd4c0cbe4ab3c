"""The stated size limits, and checks on single values."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from subnyquist.core.errors import InputError

# Each keeps a mistyped size from filling the memory, or from taking days. See docs/limits.md.
MAX_STEPS = 1_000_000
MAX_EXPOSURES = 100_000
MAX_STEPS_PER_EXPOSURE = 4_000
MAX_PIXELS = 20_000_000
MAX_BIN_FRAMES = 20_000_000  # pixels in a bin × exposures
MAX_SIMULATED_STEPS = 100_000_000  # trials × steps
MAX_ITERATIONS = 100_000
MAX_TEXT_BYTES = 200_000_000

MAX_BLUR = 1.0
"""The rms of the logarithm of the blur. At 3σ of this, the blur is twenty times its usual width."""


def within(what: str, size: float, limit: int) -> None:
    """Refuse a size past its limit."""
    if size > limit:
        raise InputError(f"{what}: {size:,.0f} is past the limit of {limit:,}")


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if value < 0 or (value == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'above 0'}, not {value}")
    return float(value)


def whole(name: str, value: Any, *, least: int = 1) -> int:
    """`value` as an int of at least `least`; 1e3 counts as whole."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not among `choices`."""
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
