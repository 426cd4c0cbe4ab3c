"""The Mueller matrix of the optics in front of the modulator."""

import os

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.modulation import as_array
from subnyquist.files.tables.reader import Table, open_table
from subnyquist.observation.labels import order_of
from subnyquist.observation.plausibility import CALIBRATION_ERROR

MuellerLike = str | os.PathLike[str] | Floats


def read_mueller(mueller: MuellerLike) -> Floats:
    """M, (4, 4), such that the light S in front of the optics becomes M S behind them."""
    if isinstance(mueller, xr.DataArray) and len(mueller.indexes) == mueller.ndim == 2:
        mueller = mueller.to_pandas()
    if not isinstance(mueller, str | os.PathLike | pd.DataFrame):
        return _checked(as_array(mueller, "mueller"))
    with open_table(mueller, [COMPONENTS], ["index"], "mueller") as table:
        matrix = table.numbers(*COMPONENTS)[_order_of_rows(table)]
        # The columns are what goes in, unless their headings say otherwise, as in "Q (out)".
        return _checked(matrix.T if table.unit("Q").startswith("out") else matrix)


def _order_of_rows(table: Table) -> list[int] | slice:
    """Rows follow their labels, such as Q or out_Q. Rows without any must be I, Q, U and V."""
    for _, labels in table.others.join(table.cells.filter(["index"])).items():
        letters = labels.str.replace(r"(?i)^(out|in)(put)?[ _]|(?<=[IQUV]).*", "", regex=True)
        order = order_of("component", letters)
        if order:
            return list(order)
    if list(table.cells.filter(regex="^[IQUV]$")) != list(COMPONENTS):
        raise InputError(
            "its columns are not in the order I, Q, U, V, so that of its rows is unclear; "
            "label the rows in a first column"
        )
    return slice(None)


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
