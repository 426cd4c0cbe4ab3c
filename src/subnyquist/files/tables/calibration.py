"""A calibration's counts under known light."""

from collections import Counter
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables import counts, modulation
from subnyquist.files.tables.reader import Table, parse_table
from subnyquist.observation.ignored import BEARS_ON_COUNTS, name_ignored, resembling
from subnyquist.observation.plausibility import CALIBRATION_ERROR
from subnyquist.physics import optics
from subnyquist.physics.calibration import MAX_SETTINGS

ANGLES = ("polarizer", "retarder")
LAYOUTS = [("state", "beam1", *light) for light in (COMPONENTS[:3], ANGLES)]
ALIASES = {"polariser": "polarizer"} | counts.BEAM_ALIASES | modulation.STOKES_ALIASES


def parse_calibration(text: str, retardance_deg: float | None) -> tuple[Floats, Floats, np.ndarray]:
    """The light (setting, component), the counts (setting, state, beam), and the states' labels.

    A *setting* has one row for each state, all under the same light. A state that comes again under
    that light starts a new setting.
    """
    table = parse_table(text, LAYOUTS, ("beam2", "V"), ALIASES)
    name_ignored("column", resembling(BEARS_ON_COUNTS, table.others))
    light = _light(table, retardance_deg)
    state, labels = _states(table)
    beams = table.numbers(*(name for name in counts.BEAMS if name in table))
    for name, beam in zip(counts.BEAMS, beams.T, strict=False):
        if not 0 < beam.mean() < np.inf:
            raise InputError(f"the column {name} holds no light: its mean is {beam.mean():g}")

    settings: dict[Hashable, dict[int, int]] = {}
    repeats = Counter[Hashable]()
    for row, key in enumerate(zip(map(tuple, light), state, strict=True)):
        repeats[key] += 1
        settings.setdefault((key[0], repeats[key]), {})[key[1]] = row
    for rows in settings.values():
        missing = [label for number, label in enumerate(labels) if number not in rows]
        if missing:
            raise InputError(
                f"the setting at line {table.lines[min(rows.values())]} has no row for the state "
                f"{missing[0]}; each setting needs every state, under the same light"
            )
    checks.within("the number of settings", len(settings), MAX_SETTINGS)
    grid = np.array([[rows[number] for number in range(len(labels))] for rows in settings.values()])
    return light[grid[:, 0]], beams[grid], labels


def _states(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's state, and the labels: numbers in rising order, or words as they first come."""
    with suppress(InputError):
        state, numbers = pd.factorize(table.column("state"), sort=True)
        return state, np.array([f"{number:.15g}" for number in numbers])
    cells = table.cells["state"]
    for line in cells.index[cells == ""]:
        raise InputError(f"line {line}, column state: it is blank")
    folded = cells.str.casefold()
    return pd.factorize(folded)[0], cells[~folded.duplicated()].to_numpy(str)


def _light(table: Table, retardance_deg: float | None) -> Floats:
    """The Stokes vector (row, component) that entered, from its own columns or from two angles."""
    if retardance_deg is not None:
        if not table.has(ANGLES):
            raise InputError("--retardance-deg needs the columns polarizer_deg and retarder_deg")
        for name in (name for name in ANGLES if not table.units[name]):
            raise InputError(f"the column {name} has no unit; name it {name}_deg or {name}_rad")
        retardance = np.radians(checks.positive("--retardance-deg", retardance_deg))
        polarizer, retarder = (modulation.radians(table, name, None) for name in ANGLES)
        return optics.calibration_light(polarizer, retarder, retardance)
    if not table.has(COMPONENTS[:3]):
        raise InputError("the light is given by angles, so give the retarder's --retardance-deg")
    light = modulation.matrix(table, [name for name in COMPONENTS if name in table])
    polarized = np.hypot.reduce(light[:, 1:], axis=1)
    impossible = polarized >= (1 + CALIBRATION_ERROR) * light[:, 0]
    if np.any(impossible):
        row = impossible.argmax()
        raise InputError(
            f"line {table.lines[row]}: no light has I = {light[row, 0]:g} and a (Q, U, V) of "
            f"length {polarized[row]:g}"
        )
    return light / light[:, 0].max()
