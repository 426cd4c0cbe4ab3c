"""The Mueller matrix of the optics in front of the modulator."""

import os

import numpy as np
import pandas as pd

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.modulation import as_array
from subnyquist.files.tables.reader import open_table
from subnyquist.observation.labels import order_of
from subnyquist.observation.plausibility import CALIBRATION_ERROR

MuellerLike = str | os.PathLike[str] | Floats


def read_mueller(mueller: MuellerLike) -> Floats:
    """M, (4, 4), such that the light S in front of the optics becomes M S behind them."""
    if not isinstance(mueller, str | os.PathLike | pd.DataFrame):
        return _checked(as_array(mueller, "mueller"))
    with open_table(mueller, [COMPONENTS], ["index"], "mueller") as table:
        # A column for each parameter that goes in. Rows follow their labels, if they have any.
        matrix = table.numbers(*COMPONENTS)
        for _, labels in table.others.join(table.cells.filter(["index"])).items():
            order = order_of("component", labels.str.replace(r"(?i)(?<=^[IQUV]).*", "", regex=True))
            if order:
                return _checked(matrix[list(order)])
        return _checked(matrix)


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
