"""A user's modulation: matrix rows, FLC angles or LCVR retardances."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.reader import Table, parse_table, table_text
from subnyquist.files.tables.times import TIME_ALIASES, read_stamps
from subnyquist.observation.cadence import is_even_once_sorted
from subnyquist.observation.dataset import rows_of
from subnyquist.observation.ignored import name_ignored, resembling
from subnyquist.observation.labels import BEAM_PAIRS, beam_label, require_every_step
from subnyquist.observation.plausibility import check_rows
from subnyquist.observation.units import PERCENT
from subnyquist.physics import optics

ModulationLike = str | os.PathLike[str] | Floats | xr.DataArray | xr.Dataset

ANGLE_UNITS = ("deg", "rad")
WAVES = ("waves", "wave", "lambda", "λ")
TWO_STATE = ("first_half_wave", "second_quarter_wave")
FIRST, SECOND = ([f"{component}{beam}" for component in COMPONENTS] for beam in (1, 2))
QUARTER_WAVE = ("quarter_wave",)
ROWS_OF: dict[tuple[str, ...], Callable[[Floats], Floats]] = {
    TWO_STATE: optics.two_state_flc,
    **{modulator.settings: modulator.rows for modulator in optics.MODULATORS.values()},
    QUARTER_WAVE: partial(optics.retarders, retardances=(np.pi / 2,)),
}
"""The columns of each kind of settings, and what turns their angles into rows."""
SETTINGS = list(ROWS_OF)
LAYOUTS = (COMPONENTS[:3], FIRST[:3] + SECOND[:3], *SETTINGS[1:], TWO_STATE)
OPTIONAL = ("V", "V1", "V2", "beam", "step", "state", "time", "index")

STOKES_ALIASES = {f"S{number}": name for number, name in enumerate(COMPONENTS)}
PLATE_ALIASES = {"hwp": "half_wave", "qwp": "quarter_wave"}
ALIASES = STOKES_ALIASES | PLATE_ALIASES | TIME_ALIASES
SECOND_PLATE = {
    QUARTER_WAVE: ("half_wave", re.compile("half|hwp|plate|retard|wave(?!l|n)")),
    ("half_wave",): ("quarter_wave", re.compile("quarter|qwp")),
}
"""For a table of one plate: the other plate's column, and the headings that may mean it."""
BEARS_ON_ROWS = re.compile(
    r"\b[iquv] ?\d?\b|\b[ms]\d|stokes|circ|beam|retard|angle|plate|wave|wp\b|dwell|durat|repeat"
    r"|weight|gain|exp"
)


def read_modulation(modulation: ModulationLike, angle_unit: str | None = None) -> Floats:
    """Rows (step, component), or (step, beam, component) if each beam has its own."""
    if isinstance(modulation, xr.Dataset) and "modulation" in modulation:  # a calibration
        modulation = modulation["modulation"]
    if isinstance(modulation, xr.DataArray) and "component" in modulation.dims:
        for dim in {*modulation.dims} - {"step", "beam", "component"}:  # such as `state`
            modulation = modulation.drop_vars([dim], errors="ignore").rename({dim: "step"})
        return rows_of(xr.Dataset({"modulation": modulation}))
    if isinstance(modulation, str | os.PathLike) or (
        isinstance(modulation, pd.DataFrame) and {*"IQU"} <= {str(c).upper() for c in modulation}
    ):
        with table_text(modulation, "modulation") as text:
            return modulation_of_text(text, angle_unit)
    return _from_array(modulation)


def modulation_of_text(text: str, angle_unit: str | None = None) -> Floats:
    """The rows of a table's `text`, in the order that their labels give."""
    table, rows, kept = _read(text, angle_unit)
    return rows[_order(table, kept)]


def read_states(path: Path, angle_unit: str | None = None) -> tuple[Floats, list[str] | None]:
    """The rows in the file's order, and the label of each, if the table gives any."""
    with table_text(path) as text:
        table, rows, kept = _read(text, angle_unit)
        name = next((name for name in ("state", "step", "index") if name in table), None)
        for other in () if name else resembling(re.compile("state|label|name"), table.others):
            raise InputError(
                f"the column {other} may label the states; name it state, or remove it"
            )
        return rows, table.cells[name].iloc[kept].tolist() if name else None


def _read(text: str, angle_unit: str | None) -> tuple[Table, Floats, np.ndarray]:
    """The table, the modulation's rows in the file's order, and the table's row of each."""
    table = parse_table(text, LAYOUTS, OPTIONAL, ALIASES)
    checks.within("the number of steps", len(table), checks.MAX_STEPS)
    rows, kept = _paired(table, rows_of_table(table, angle_unit))
    name_ignored("column", resembling(BEARS_ON_ROWS, table.others))
    return table, check_rows(rows), kept


def _from_array(modulation: object) -> Floats:
    try:
        rows: Floats = np.ma.asarray(modulation, float).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError("modulation must be a table's path or an array of numbers") from None
    if rows.shape[1:] not in ((3,), (4,), (2, 3), (2, 4)) or not len(rows):
        raise InputError(
            f"modulation must have the shape (step, component) or (step, 2, component), "
            f"with 3 or 4 components; it has {rows.shape}"
        )
    return check_rows(rows)


def rows_of_table(table: Table, angle_unit: str | None) -> Floats:
    """A row of the modulation for each of the table's, from the matrix or else the settings."""
    first = FIRST if table.has(FIRST[:3]) else list(COMPONENTS)
    if table.has(first[:3]):
        beams = [first, SECOND] if any(name in table for name in SECOND) else [first]
        size = 4 if any(names[3] in table for names in beams) else 3
        rows = np.stack([matrix(table, names[:size]) for names in beams], axis=1)
        return rows if len(beams) == 2 else rows[:, 0]
    settings = next(filter(table.has, SETTINGS))
    unused = {name for names in (*SETTINGS, COMPONENTS[1:]) for name in names} - set(settings)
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


def _paired(table: Table, rows: Floats) -> tuple[Floats, np.ndarray]:
    """Rows for both beams, if a column `beam` says whose each is; and the table's row of each."""
    labels = np.array([beam_label(cell) for cell in table.cells.get("beam", [])])
    if len(set(labels)) < 2:
        return rows, np.arange(len(rows))
    for pair in BEAM_PAIRS:
        first, second = (np.flatnonzero(labels == label) for label in pair)
        if len(first) == len(second) == len(rows) / 2 and rows.ndim == 2:
            steps = np.array(table.cells.get("step", table.cells.get("state", [""] * len(rows))))
            if sorted(steps[first]) == sorted(steps[second]):
                partners = second[np.argsort(steps[second], kind="stable")]
                second[np.argsort(steps[first], kind="stable")] = partners
            return np.stack([rows[first], rows[second]], axis=1), first
    raise InputError("the column beam must give as many rows to beam 1 as to beam 2, and no others")


def _order(table: Table, kept: np.ndarray) -> np.ndarray | slice:
    """By the first column that tells all the `kept` rows apart."""
    for name in ("step", "time", "state", "index"):
        labels = _labels(table, name)
        if labels is None or len(set(labels[kept])) < len(kept):
            continue
        if name == "step":
            require_every_step(labels[kept])
        if name == "index" and np.any(np.diff(labels[kept]) < 0):
            raise InputError(
                "its row numbers are out of order; name that column step if the rows are to "
                "follow it, and otherwise remove it"
            )
        return np.argsort(labels[kept])
    return slice(None)


def _labels(table: Table, name: str) -> Floats | None:
    """Times that are evenly spaced, or whole numbers."""
    if name == "time":
        times = read_stamps(table)
        return times.values if times and is_even_once_sorted(times.values) else None
    with suppress(InputError):
        numbers = table.column(name)
        if np.all(numbers % 1 == 0) and abs(numbers).max() < 1e18:
            return numbers.astype(int)
    return None


def radians(table: Table, name: str, angle_unit: str | None) -> Floats:
    """The column `name`, from the unit that its heading or `angle_unit` states."""
    if angle_unit is not None:
        checks.one_of("angle_unit", angle_unit, ANGLE_UNITS)
    values = table.column(name)
    heading = table.headings[name]
    stated = table.unit(name)
    is_retardance = name.startswith("retardance")
    if stated in WAVES and is_retardance:
        return 2 * np.pi * values
    stated = stated.replace("°", "deg")
    if stated and stated[:3] not in ANGLE_UNITS:
        choices = "deg, rad or waves" if is_retardance else "deg or rad"
        raise InputError(f"the column {heading} is in {stated}; it must be in {choices}")
    if stated and angle_unit and stated[:3] != angle_unit:
        raise InputError(f"the column {name} is in {stated}, but the angle unit is {angle_unit}")
    unit = stated[:3] or angle_unit
    if not unit:
        waves = f" (or {heading}_waves)" if is_retardance else ""
        raise InputError(
            f"the column {heading} could be in degrees or radians; name it {heading}_deg or "
            f"{heading}_rad{waves}, or give --angle-unit"
        )
    if unit == "rad" and np.abs(values).max() > 8 * np.pi:
        raise InputError(f"the column {heading} goes past 8π: is it in degrees, not radians?")
    return np.radians(values) if unit == "deg" else values
