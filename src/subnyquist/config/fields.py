"""The types of config values, with their ranges, read as people type them."""

import re
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from subnyquist.core import checks
from subnyquist.demodulators.methods import METHODS
from subnyquist.physics.schemes import scheme_named


def _number(value: Any) -> Any:
    """Numbers arrive as text. YAML would pass `yes` as 1."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):
        raise ValueError("has a comma that may be a decimal mark or a thousands separator")
    try:
        if value.isdecimal():
            return int(value)
        return float(value.replace(",", ".") if value.count(",") == 1 else value)
    except ValueError:
        raise ValueError("should be a number") from None


def _as_list(value: Any) -> Any:
    if isinstance(value, str) and "," in value:
        raise ValueError("should be a list in brackets, as [a, b], with decimal points")
    return [value] if isinstance(value, str | int | float) else value


def _distinct(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return values


def _scheme(value: str) -> str:
    return scheme_named(value).name


def is_table(scheme: str) -> bool:
    """A scheme is the path of a user's table if it has a file's extension."""
    return bool(PurePath(scheme).suffix)


def _scheme_or_table(value: str) -> str:
    return value if is_table(value) else _scheme(value)


def _method(value: str) -> str:
    checks.one_of("a method", value, METHODS)
    return value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Blur = Annotated[NotNegative, Field(le=checks.MAX_BLUR)]
Whole = Annotated[int, BeforeValidator(_number)]
Index = Annotated[Whole, Field(ge=0)]
Count = Annotated[Whole, Field(ge=1, le=100_000)]
Trials = Annotated[Whole, Field(ge=2, le=100_000)]
Vector = Annotated[list[Number], Field(min_length=4, max_length=4)]
LIST = (Field(min_length=1, max_length=100), BeforeValidator(_as_list), AfterValidator(_distinct))
# Sorted, so that the order in which points are written reruns nothing.
SORTED = (*LIST, AfterValidator(sorted))
Points = Annotated[list[Positive], *SORTED]
Counts = Annotated[list[Count], *SORTED]
Axes = Annotated[list[Annotated[Whole, Field(ge=1, le=2)]], *SORTED]
Sequences = Annotated[Count, Field(le=1000)]
SchemeName = Annotated[str, AfterValidator(_scheme)]
Schemes = Annotated[list[SchemeName], *LIST]
SchemesOrTables = Annotated[list[Annotated[str, AfterValidator(_scheme_or_table)]], *LIST]
Methods = Annotated[list[Annotated[str, AfterValidator(_method)]], *LIST]
Noise = Literal["additive", "photon"]


class Section(BaseModel):
    """A group of keys. An unknown one is an error."""

    model_config = ConfigDict(extra="forbid")
