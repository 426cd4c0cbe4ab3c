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
    1e-3: "må ma mangstrom",
    0.01: "pm",
    10: "nm nanometer nanometers nanometre nanometres",
    1e4: "um µm μm micron microns",
    1e10: "m",
}
ANGSTROMS = {name: size for size, names in _SPELLINGS.items() for name in names.split()}
"""Å in one of each other unit."""
SCALED = re.compile(r"(?i)%|percent|ppm|1e-\d")
"""This in a heading or a unit says that a column is not on the scale of a plain one."""


def read_profile(path: str | Path) -> tuple[Floats, Floats]:
    """Wavelengths in Å, rising, and the Stokes vectors (wavelength, component)."""
    with open_table(path, [("wavelength", *COMPONENTS)]) as table:
        checks.within("the number of wavelengths", len(table), MAX_WAVELENGTHS)
        wavelength = table.column("wavelength") * _angstroms_in(table.unit("wavelength"))
        stokes = table.numbers(*COMPONENTS)
        scaled = [k for k in COMPONENTS if SCALED.search(table.headings[k] + table.unit(k))]
        if 0 < len(scaled) < len(COMPONENTS):
            raise InputError(f"{scaled[0]} has a scale of its own; give I, Q, U and V in one unit")
        table.refuse(stokes[:, 0] <= 0, "I", "must be above 0")
    order = np.argsort(wavelength)
    return wavelength[order], stokes[order]


def _angstroms_in(unit: str) -> float:
    """The wavelength is in Å, unless a word of its `unit`, such as "air, nm", names another."""
    if re.search(r"[\d/]", unit):
        raise InputError(f"wavelength is in {unit}; give it in Å or nm")
    return next((ANGSTROMS[word] for word in re.findall(r"\w+", unit) if word in ANGSTROMS), 1)
