"""A calibration's counts under known light."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats, Ints
from subnyquist.core.errors import InputError
from subnyquist.files.tables import modulation
from subnyquist.files.tables.counts import BEAMS, conditions_of, masks_of, unit_of, unread
from subnyquist.files.tables.reader import Table
from subnyquist.observation.belonging import fact_of, require_belonging
from subnyquist.observation.names import BEARS_ON_COUNTS, name_ignored, resembling
from subnyquist.observation.plausibility import CALIBRATION_ERROR
from subnyquist.observation.units import is_logarithmic
from subnyquist.physics import optics
from subnyquist.physics.calibration import MAX_SETTINGS

ANGLES = ("polarizer", "retarder")
LAYOUTS = [("state", "beam1", *light) for light in (COMPONENTS[:3], ANGLES)]
OPTIONAL = ("beam2", "V")


class Measured(NamedTuple):
    light: Floats
    """(setting, component)"""
    counts: Floats
    """(setting, state, beam)"""
    states: np.ndarray
    """Their labels."""
    lines: Ints
    """The line of the table at which each setting begins."""


def by_setting(table: Table, retardance_deg: float | None) -> Measured:
    """The rows of a calibration's `table`, sorted into settings.

    A *setting* has one row for each state, all under the same light. A state that comes again under
    that light starts a new setting. A setting is left out if a mask marks one of its rows.
    """
    name_ignored("column", resembling(BEARS_ON_COUNTS, unread(table)))
    light = _light(table, retardance_deg)
    state, labels = _states(table)
    rows = pd.Series(range(len(table)))
    repeat = rows.groupby([*light.T, state]).cumcount()
    setting = rows.groupby([*light.T, repeat], sort=False).ngroup()
    checks.within("the number of settings", setting.nunique(), MAX_SETTINGS)
    grid = np.full((setting.nunique(), len(labels)), -1)
    grid[setting, state] = rows
    for number, missing in np.argwhere(grid < 0):
        raise InputError(
            f"the setting at line {table.cells.index[setting == number][0]} has no row for the "
            f"state {labels[missing]}; each setting needs every state, under the same light"
        )
    for heading, is_bad in masks_of(table).items():
        grid = grid[~is_bad.to_numpy()[grid].any(axis=1)]
        if not len(grid):
            raise InputError(
                f"{heading} marks a row of every setting as bad, since only 0 means a good one. "
                "Mend that column, or remove it"
            )
    _require_one_instrument(conditions_of(table), grid)
    counts = _counts(table.rows(grid.ravel())).reshape(*grid.shape, -1)
    return Measured(light[grid[:, 0]], counts, labels, table.cells.index.values[grid.min(axis=1)])


def _counts(table: Table) -> Floats:
    """The counts (row, beam), once they are known to be proportional to some light."""
    counts = table.numbers(*table.cells.filter(BEAMS))
    for name, mean in zip(BEAMS, counts.mean(axis=0), strict=False):
        if is_logarithmic(unit_of(table, name)):
            raise InputError(
                f"the column {table.headings[name]} is in magnitudes or another logarithm; "
                "give counts"
            )
        if not 0 < mean < np.inf:
            raise InputError(f"the column {name} holds no light: its mean is {mean:g}")
    return counts


def _require_one_instrument(conditions: pd.DataFrame, grid: Ints) -> None:
    """Refuse rows that no one matrix serves. `grid` has the row of each (setting, state).

    The lamp is fitted at each setting. So between settings, only what a flat depends on must agree.
    """
    of_instrument = [key for key in conditions if "flat" in fact_of(key).holds_for]
    way_on = (
        "One matrix cannot serve both: calibrate each from a table of its own, or remove that "
        "column to blend them"
    )
    require_belonging(conditions[of_instrument].iloc[grid.ravel()], ignored=(), way_on=way_on)
    for rows in grid:
        require_belonging(conditions.iloc[rows], ignored=(), way_on=way_on)


def _states(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's state, and the labels: numbers in rising order, or words as they first come."""
    with suppress(InputError):
        state, numbers = pd.factorize(table.column("state"), sort=True)
        return state, np.char.mod("%.15g", numbers)
    cells = table.cells["state"]
    table.refuse(cells == "", "state", "is no label")
    folded = cells.str.casefold()
    return pd.factorize(folded)[0], cells[~folded.duplicated()].to_numpy(str)


def _light(table: Table, retardance_deg: float | None) -> Floats:
    """The Stokes vector (row, component) that entered, from its own columns or from two angles."""
    if retardance_deg is not None:
        if not table.has(ANGLES):
            raise InputError("--retardance-deg needs the columns polarizer_deg and retarder_deg")
        if checks.positive("--retardance-deg", retardance_deg) <= 2 * np.pi:
            raise InputError(
                f"--retardance-deg {retardance_deg:g} is not in degrees; a quarter wave is 90"
            )
        retardance = np.radians(retardance_deg)
        polarizer, retarder = (modulation.radians(table, name, None) for name in ANGLES)
        return optics.calibration_light(polarizer, retarder, retardance)
    if not table.has(COMPONENTS[:3]):
        raise InputError("the light is given by angles, so give the retarder's --retardance-deg")
    light = modulation.matrix(table, list(table.cells.filter(COMPONENTS)))
    polarized = np.hypot.reduce(light[:, 1:], axis=1)
    for line in table.cells.index[polarized >= (1 + CALIBRATION_ERROR) * light[:, 0]]:
        raise InputError(f"line {line}: no light has a (Q, U, V) that is longer than its I")
    return light / light[:, 0].max()
