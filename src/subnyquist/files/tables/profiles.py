"""A Stokes spectrum as a table."""

from pathlib import Path

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.files.tables.reader import open_table

MAX_WAVELENGTHS = 20_000
ANGSTROMS = {"nm": 10, "m": 1e10} | dict.fromkeys(("um", "µm", "μm", "micron", "microns"), 1e4)


def read_profile(path: str | Path) -> tuple[Floats, Floats]:
    """Wavelengths in Å, rising, and the Stokes vectors (wavelength, component)."""
    with open_table(path, [("wavelength", *COMPONENTS)]) as table:
        checks.within("the number of wavelengths", len(table), MAX_WAVELENGTHS)
        wavelength = table.column("wavelength") * ANGSTROMS.get(table.unit("wavelength"), 1)
        stokes = table.numbers(*COMPONENTS)
        table.refuse(stokes[:, 0] <= 0, "I", "must be above 0")
    order = np.argsort(wavelength)
    return wavelength[order], stokes[order]
