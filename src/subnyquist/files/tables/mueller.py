"""The Mueller matrix of the optics in front of the modulator."""

import os

import numpy as np
import pandas as pd

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.reader import parse_table, table_text
from subnyquist.observation.plausibility import CALIBRATION_ERROR

MuellerLike = str | os.PathLike[str] | Floats

ALIASES = {"index": "row"} | {f"{number}": name for number, name in enumerate(COMPONENTS)}
"""As pandas writes a matrix."""


def read_mueller(mueller: MuellerLike) -> Floats:
    """M, (4, 4), such that the light S in front of the optics becomes M S behind them."""
    if isinstance(mueller, str | os.PathLike | pd.DataFrame):
        with table_text(mueller, "mueller") as text:
            return _checked(_of_text(text))
    try:
        matrix = np.array(mueller, float)
    except (TypeError, ValueError):
        raise InputError("mueller must be a table's path or an array of numbers") from None
    return _checked(matrix)


def _of_text(text: str) -> Floats:
    """A column for each parameter that goes in. Rows follow their labels, if they have any."""
    table = parse_table(text, [COMPONENTS], ["row"], ALIASES, headless=COMPONENTS)
    matrix = table.numbers(*COMPONENTS)
    if len(matrix) != 4:
        raise InputError(
            f"the Mueller matrix must be 4 × 4; it is {len(matrix)} × 4, "
            f"from line {table.lines[0]} on"
        )
    labels = [cell[:1].upper() for cell in table.cells.get("row", [])]
    return matrix[np.argsort(labels)] if sorted(labels) == list(COMPONENTS) else matrix


def _checked(matrix: Floats) -> Floats:
    """The `matrix`, unless its shape or its size shows that it is no Mueller matrix."""
    if matrix.shape != (4, 4):
        shape = " × ".join(map(str, matrix.shape)) or "one number"
        raise InputError(f"the Mueller matrix must be 4 × 4; it is {shape}")
    if not np.isfinite(matrix).all():
        raise InputError("the Mueller matrix must hold finite numbers")
    transmission = matrix[0, 0]
    if not 0 < transmission <= 1 + CALIBRATION_ERROR:
        raise InputError(
            "the Mueller matrix's first element is its transmission, above 0 and at most 1, not "
            f"{transmission:g}. Is it in percent, or not yet divided by that element?"
        )
    largest = np.abs(matrix).max()
    if largest > (1 + CALIBRATION_ERROR) * transmission:
        raise InputError(
            f"no optics can have this Mueller matrix: an element is {largest:g} in size, and the "
            f"first only {transmission:g}"
        )
    return matrix
