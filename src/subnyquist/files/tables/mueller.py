"""The Mueller matrix of the optics in front of the modulator."""

import os
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.modulation import as_array
from subnyquist.files.tables.reader import open_table
from subnyquist.observation.labels import order_of
from subnyquist.observation.plausibility import CALIBRATION_ERROR
from subnyquist.observation.units import text_of

MuellerLike = str | os.PathLike[str] | Floats

INCOMING = re.compile(r"(?i)(?<![a-z])in(put)?(?![a-z])")
"""The word for the light that goes in, within a label."""


def read_mueller(mueller: MuellerLike) -> Floats:
    """M, (4, 4), such that the light S in front of the optics becomes M S behind them."""
    if isinstance(mueller, xr.DataArray) and mueller.shape == (4, 4):
        rows, columns = (list(map(text_of, mueller[dim].values)) for dim in mueller.dims)
        matrix = _in_order(as_array(mueller, "mueller"), rows, columns)
        row_dim, column_dim = mueller.dims
        return _oriented(matrix, f"{row_dim} {rows[1]}", f"{column_dim} {columns[1]}")
    if not isinstance(mueller, str | os.PathLike | pd.DataFrame):
        return _checked(as_array(mueller, "mueller"))
    with open_table(mueller, [COMPONENTS], ["index"], "mueller") as table:
        columns = [name for name in table.cells if name in COMPONENTS]
        labels = table.others.join(table.cells.filter(["index"]))
        heading = next((name for name in labels if _order(labels[name])), "")
        rows = list(labels.get(heading, [""]))
        matrix = _in_order(table.numbers(*columns), rows, columns)
        return _oriented(matrix, f"{heading} {rows[-1]}", table.unit("Q"))


def _oriented(matrix: Floats, of_rows: str, of_columns: str) -> Floats:
    """The checked `matrix`, whose rows are the light that goes out, unless its words say otherwise.

    `of_rows` and `of_columns` are what each side is called, such as "input Q".
    """
    rows_come_in = INCOMING.search(of_rows) and "out" not in of_rows.lower()
    return _checked(matrix.T if rows_come_in or "out" in of_columns.lower() else matrix)


def _in_order(matrix: Floats, rows: list[str], columns: list[str]) -> Floats:
    """The `matrix` by the labels of its `rows` and `columns`, which are I, Q, U, V if absent."""
    of_rows = _order(rows)
    of_columns = _order(columns)
    if of_rows and of_columns:
        return matrix[np.ix_(of_rows, of_columns)]
    if (of_rows or of_columns) not in (None, (0, 1, 2, 3)):
        raise InputError(
            "the Mueller matrix is not in the order I, Q, U, V, and only one of its sides has "
            "labels; label the rows and the columns"
        )
    return matrix


def _order(labels: Iterable[str]) -> tuple[int, ...] | None:
    """The places of I, Q, U and V among labels such as Q, out_Q or "Q (in)"; None if unknown."""
    bare = [re.sub(rf"{INCOMING.pattern}|out(put)?|\.0$|[\W_]", "", label) for label in labels]
    if bare == list("0123"):  # pandas and xarray give these to what has no labels
        return None
    return order_of("component", [re.sub("(?i)(?<=^[IQUV]).*", "", label) for label in bare])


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
