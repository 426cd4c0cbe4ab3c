"""Text and units in FITS headers, which hold printable ASCII only."""

import re
import warnings
from contextlib import suppress
from functools import cache

from astropy import units

_SYMBOLS = {"\u00c5": "Angstrom", "\u212b": "Angstrom", "µ": "u", "μ": "u", "°": "deg"}
_SYMBOLS |= {"″": "arcsec", "′": "arcmin", "²": "2", "³": "3", "⁻": "-", "¹": "1", "·": " "}
_WORDS = {
    r"[aå]ngstr[oö]e?ms?": "Angstrom",
    r"arc[ _]?sec(ond)?s?": "arcsec",
    r"deg(ree)?s?(_\w+)?": "deg",
    r"adus?": "adu",
    r"counts?": "count",
    r"microns?": "um",
    r"nanomet(er|re)s?": "nm",
    r"sec(ond)?s?": "s",
}


def ascii_text(text: object) -> str:
    """Anything but printable ASCII is kept as a backslash escape."""
    plain = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return plain.encode("unicode_escape").decode()


@cache
def fits_unit(unit: str) -> str:
    """`unit` as the FITS standard spells it, if it is one that the standard knows."""
    for pattern, name in _WORDS.items():
        if re.fullmatch(pattern, unit.strip(), re.IGNORECASE):
            return name
    plain = unit.translate(str.maketrans(_SYMBOLS))
    squared = re.fullmatch(r"\((.+)\)\^2", plain)  # as a covariance has it
    with warnings.catch_warnings(action="ignore"):
        with suppress(ValueError, TypeError):
            units.Unit(plain, format="fits")
            return plain
        with suppress(ValueError, TypeError):
            known = units.Unit(fits_unit(squared[1])) ** 2 if squared else units.Unit(plain)
            unit = known.to_string()  # which has to do for DN or electron
            return known.to_string("fits")
    return ascii_text(unit)


def factor(unit: object, other: object) -> float | None:
    """How many of `other` make one `unit`; None if they do not convert."""
    try:
        return float(units.Unit(unit).to(units.Unit(other)))
    except (ValueError, TypeError):
        return None
