"""A user's modulation: matrix rows, plates' angles or retardances."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.reader import Table, TableLike, open_table
from subnyquist.observation import labels
from subnyquist.observation.cadence import is_even_once_sorted
from subnyquist.observation.dataset import modulation_of
from subnyquist.observation.names import name_ignored, plain, resembling
from subnyquist.observation.plausibility import check_rows
from subnyquist.observation.units import PERCENT
from subnyquist.physics import optics

ModulationLike = str | os.PathLike[str] | Floats | xr.DataArray | xr.Dataset

ANGLE_UNITS = ("deg", "rad")
WAVES = ("waves", "wave", "lambda", "λ")
FIRST, SECOND = ([f"{component}{beam}" for component in COMPONENTS] for beam in (1, 2))
ROWS_OF: dict[tuple[str, ...], Callable[[Floats], Floats]] = {
    ("first_half_wave", "second_quarter_wave"): optics.two_state_flc,
    **{modulator.settings: modulator.rows for modulator in optics.MODULATORS.values()},
    ("quarter_wave",): partial(optics.retarders, retardances=(np.pi / 2,)),
}
"""The columns of each kind of settings, and what turns their angles into rows."""
LAYOUTS = (COMPONENTS[:3], FIRST[:3] + SECOND[:3], *ROWS_OF)
OPTIONAL = ("V", "V1", "V2", "beam", "step", "state", "time", "index")
SECOND_PLATE: dict[tuple[str, ...], tuple[str, str]] = {
    ("quarter_wave",): ("half_wave", "half|hwp|plate|retard|wave(?!l|n)"),
    ("half_wave",): ("quarter_wave", "quarter|qwp"),
}
"""For a table of one plate: the other plate's column, and the headings that may mean it."""
BEARS_ON_ROWS = (
    r"\b[iquv] ?\d?\b|\b[ms]\d|stokes|circ|beam|retard|angle|plate|wave|wp\b|dwell|durat|repeat"
    r"|weight|gain|exp"
)


def read_modulation(
    modulation: ModulationLike, angle_unit: str | None = None, label: str = "modulation"
) -> Floats:
    """Rows (step, component), or (step, beam, component) if each beam has its own."""
    if isinstance(modulation, xr.Dataset) and "modulation" in modulation:  # a calibration
        modulation = modulation["modulation"]
    if isinstance(modulation, xr.DataArray) and "component" in modulation.dims:
        for dim in {*modulation.dims} - {"step", "beam", "component"}:  # such as `state`
            modulation = modulation.drop_vars([dim], errors="ignore").rename({dim: "step"})
        return modulation_of(labels.in_order(xr.Dataset({"modulation": modulation}))).values
    columns = map(plain, modulation.columns) if isinstance(modulation, pd.DataFrame) else ()
    is_named = any(re.match("[IQUV][12]?$|S[0-3]$|HWP|QWP|.*WAVE|RETARD", name) for name in columns)
    if is_named or isinstance(modulation, str | os.PathLike):
        with open_table(modulation, LAYOUTS, OPTIONAL, label) as table:
            table, rows = _paired(table, angle_unit)
            return rows[_order(table)]
    rows = as_array(modulation, "modulation")
    if rows.shape[1:] not in ((3,), (4,), (2, 3), (2, 4)) or not len(rows):
        raise InputError(
            "modulation must have the shape (step, component) or (step, 2, component), "
            f"with 3 or 4 components; it has {rows.shape}"
        )
    return check_rows(rows)


def read_states(
    source: TableLike, angle_unit: str | None = None
) -> tuple[Floats, list[str] | None]:
    """The rows in the file's order, and the label of each, if the table gives any."""
    with open_table(source, LAYOUTS, OPTIONAL) as table:
        table, rows = _paired(table, angle_unit)
        for name in ("state", "step", "index"):
            if name in table:
                return rows, table.cells[name].tolist()
        for other in resembling("state|label|name", table.others):
            raise InputError(
                f"the column {other} may label the states; name it state, or remove it"
            )
        return rows, None


def as_array(values: object, name: str) -> Floats:
    """An array that was given in place of the table `name`."""
    try:
        return np.ma.asarray(values, float).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table's path or an array of numbers") from None


def rows_of_table(table: Table, angle_unit: str | None) -> Floats:
    """A row of the modulation for each of the table's, from the matrix or else the settings."""
    first = FIRST if table.has(FIRST[:3]) else list(COMPONENTS)
    if table.has(first[:3]):
        size = 4 if first[3] in table or SECOND[3] in table else 3
        rows = matrix(table, first[:size])
        has_second = set(SECOND) & set(table.cells)
        return np.stack([rows, matrix(table, SECOND[:size])], axis=1) if has_second else rows
    settings = next(filter(table.has, ROWS_OF))
    unused = {*COMPONENTS[1:]}.union(*ROWS_OF) - set(settings)
    name_ignored("column", [table.headings[name] for name in sorted(unused) if name in table])
    angles = np.column_stack([radians(table, name, angle_unit) for name in settings])
    if settings in SECOND_PLATE:
        name, pattern = SECOND_PLATE[settings]
        for other in resembling(pattern, table.others):
            raise InputError(
                f"the column {other} may be a second plate's; name it {name}, or remove it"
            )
    return ROWS_OF[settings](angles)


def matrix(table: Table, names: list[str]) -> Floats:
    """The columns `names`, which may be in percent."""
    return table.numbers(*names) / [100 if table.unit(name) in PERCENT else 1 for name in names]


def _paired(table: Table, angle_unit: str | None) -> tuple[Table, Floats]:
    """The checked rows, and the table's line of each.

    If a column `beam` says whose each line is, the beams' lines are paired by their step or state.
    """
    checks.within("the number of steps", len(table), checks.MAX_STEPS)
    rows = rows_of_table(table, angle_unit)
    name_ignored("column", resembling(BEARS_ON_ROWS, table.others))
    if "beam" not in table or table.cells["beam"].nunique() == 1:
        return table, check_rows(rows)
    lines = table.cells.groupby(table.cells["beam"].map(labels.bare_label)).indices
    order = labels.order_of("beam", lines)
    if not order or rows.ndim == 3 or len(set(map(len, lines.values()))) > 1:
        raise InputError(
            "the column beam must give as many rows to beam 1 as to beam 2, and no others"
        )
    first, second = np.take(list(lines.values()), order, axis=0)
    steps = np.array(table.cells.get("step", table.cells.get("state", [""] * len(rows))))
    if sorted(steps[first]) == sorted(steps[second]):
        partners = second[np.argsort(steps[second], kind="stable")]
        second[np.argsort(steps[first], kind="stable")] = partners
    return table.rows(first), check_rows(np.stack([rows[first], rows[second]], axis=1))


def _order(table: Table) -> np.ndarray | slice:
    """By the first column that tells all the rows apart, with whole numbers or with even times."""
    for name in ("step", "time", "state", "index"):
        numbers = _row_labels(table, name)
        if len(set(numbers)) < len(table):
            continue
        if name == "step":
            labels.require_every_step(numbers)
        if name == "index" and np.any(np.diff(numbers) < 0):
            raise InputError(
                "its row numbers are out of order; name that column step if the rows are to "
                "follow it, and otherwise remove it"
            )
        return np.argsort(numbers)
    return slice(None)


def _row_labels(table: Table, name: str) -> Floats:
    """Empty if the column is absent, or holds something else."""
    with suppress(InputError):
        if name == "time" and table.is_timed:
            numbers = table.stamps.values
            if not np.isfinite(numbers).all():
                name_ignored("column", [table.headings[name]], ", as some of it is no time")
            elif is_even_once_sorted(numbers):
                return numbers
        elif name != "time":
            numbers = table.column(name)
            if np.all(numbers % 1 == 0):
                return numbers
    return np.empty(0)


def radians(table: Table, name: str, angle_unit: str | None) -> Floats:
    """The column `name`, from the unit that its heading or else `angle_unit` states."""
    heading = table.headings[name]
    stated = re.sub("°|deg.*", "deg", table.unit(name))
    stated = re.sub("^rad.*", "rad", stated)
    if stated in WAVES and name.startswith("retardance"):
        return 2 * np.pi * table.column(name)
    if stated and angle_unit and stated != angle_unit:
        raise InputError(f"the column {heading} is in {stated}, but the angle unit is {angle_unit}")
    if not (stated or angle_unit):
        raise InputError(
            f"the column {heading} has no unit, and could be in degrees or radians; name it "
            f"{heading}_deg or {heading}_rad (or, for a retardance, {heading}_waves)"
        )
    return in_radians(table.column(name), stated or angle_unit, f"the column {heading}")


def in_radians(angles: Floats | float, unit: str | None, name: str) -> Floats:
    """A plate's `angles`, or retardances, which a column or keyword `name` gives in `unit`."""
    checks.one_of(f"the unit of {name}", unit, ANGLE_UNITS)
    if unit == "rad" and np.abs(angles).max() > 8 * np.pi:
        raise InputError(f"{name} goes past 8π: is it in degrees, not radians?")
    return np.radians(angles) if unit == "deg" else np.asarray(angles)
