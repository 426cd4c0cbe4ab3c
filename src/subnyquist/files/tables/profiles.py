"""A Stokes spectrum as a table."""

from pathlib import Path

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.files.tables.reader import open_table

MAX_WAVELENGTHS = 20_000
ANGSTROMS = {"nm": 10, "m": 1e10, "mm": 1e7, "pm": 0.01, "må": 1e-3, "ma": 1e-3}
ANGSTROMS |= dict.fromkeys(("um", "µm", "μm", "micron", "microns"), 1e4)
"""Å in one of each unit, in lower case. Anything else is Å itself, or a remark such as "air"."""


def read_profile(path: str | Path) -> tuple[Floats, Floats]:
    """Wavelengths in Å, rising, and the Stokes vectors (wavelength, component)."""
    with open_table(path, [("wavelength", *COMPONENTS)]) as table:
        checks.within("the number of wavelengths", len(table), MAX_WAVELENGTHS)
        wavelength = table.column("wavelength") * ANGSTROMS.get(table.unit("wavelength"), 1)
        stokes = table.numbers(*COMPONENTS)
        for name in COMPONENTS[1:]:
            if table.unit(name) not in ("", table.unit("I")):
                raise InputError(f"{name} is in {table.units[name]}; give it in the unit of I")
        table.refuse(stokes[:, 0] <= 0, "I", "must be above 0")
    order = np.argsort(wavelength)
    return wavelength[order], stokes[order]
