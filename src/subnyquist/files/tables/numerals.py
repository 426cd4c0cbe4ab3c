"""Numbers as people write them: decimal commas, grouped thousands, and words for a blank."""

import re

import numpy as np

BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "indef", "<na>", "nat"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
# With these, 1,234 and 1.234 can each be read in two ways.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def proven_mark(cell: str) -> str | None:
    """The decimal mark, if `cell` can be read with only one."""
    last = max(cell.rfind(","), cell.rfind("."))
    if last < 0:
        return None
    mark, other = cell[last], ",."[cell[last] == ","]
    if _GROUPED[mark].fullmatch(cell):
        return other if cell.count(mark) > 1 else None
    return mark if parse_number(cell, mark) is not None else None


def parse_number(cell: str, mark: str) -> float | None:
    """`cell` with the decimal `mark`: NaN if it is blank, None if it is no number."""
    if mark == "." and _NUMBER.fullmatch(cell):
        return float(cell)
    if cell.lower() in BLANKS:
        return np.nan
    whole, point, rest = cell.partition(mark)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([,.' ]\d{3})+", whole):
        whole = re.sub(r"[,.' ]", "", whole)
    elif "." in whole:
        return None
    plain = (whole + "." * len(point) + rest).lower().replace("d", "e")  # Fortran writes 1d-3
    return float(plain) if _NUMBER.fullmatch(plain) else None
