"""A Stokes spectrum as a table."""

import re
from pathlib import Path

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.reader import open_table

MAX_WAVELENGTHS = 20_000
_SPELLINGS = {
    1: "å a aa angstrom angstroms ångström air vacuum",
    1e-3: "må ma mangstrom",
    0.01: "pm",
    10: "nm nanometer nanometers nanometre nanometres",
    1e4: "um µm μm micron microns",
    1e10: "m",
}
ANGSTROMS = {name: size for size, names in _SPELLINGS.items() for name in names.split()}
"""Å in one of each unit. A heading with a mere remark, such as "air", is in Å."""


def read_profile(path: str | Path) -> tuple[Floats, Floats]:
    """Wavelengths in Å, rising, and the Stokes vectors (wavelength, component)."""
    with open_table(path, [("wavelength", *COMPONENTS)]) as table:
        checks.within("the number of wavelengths", len(table), MAX_WAVELENGTHS)
        unit = re.split("[ ,]", table.unit("wavelength"))[0] or "å"
        checks.one_of("the unit of wavelength", unit, ANGSTROMS)
        wavelength = table.column("wavelength") * ANGSTROMS[unit]
        stokes = table.numbers(*COMPONENTS)
        in_percent = [name for name in COMPONENTS if "%" in table.headings[name] + table.unit(name)]
        if 0 < len(in_percent) < len(COMPONENTS):
            raise InputError(f"{in_percent[0]} is in %; give I, Q, U and V in one unit")
        table.refuse(stokes[:, 0] <= 0, "I", "must be above 0")
    order = np.argsort(wavelength)
    return wavelength[order], stokes[order]
