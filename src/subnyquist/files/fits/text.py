"""Values and units in FITS headers, which hold printable ASCII only."""

import re
import warnings
from contextlib import suppress
from functools import cache

from astropy import units
from astropy.io import fits

from subnyquist.observation.units import as_number, text_of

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
    r"days?": "d",
    r"hours?": "h",
    r"minutes?": "min",
}


def text(header: fits.Header, key: str) -> str:
    """A keyword's value; empty if it is absent or has none."""
    try:
        value = header.get(key)
    except fits.VerifyError:  # a card against the standard, such as text without quotes
        header.cards[key].verify("silentfix+ignore")
        value = header.get(key)
    return "" if value is None else str(value).strip()


def number(header: fits.Header, key: str) -> float:
    """A keyword's value, even in quotes; 0 if it is absent or no number."""
    return as_number(text(header, key)) or 0.0


def matching(header: fits.Header, pattern: str) -> list[str]:
    return [key for key in dict.fromkeys(header) if re.fullmatch(pattern, key)]


def without(header: fits.Header, pattern: str) -> fits.Header:
    kept = [card for card in header.cards if not re.fullmatch(pattern, card.keyword)]
    return fits.Header(kept, copy=True)


def ascii_text(value: object) -> str:
    """Anything but printable ASCII is kept as a backslash escape."""
    return text_of(value).encode("unicode_escape").decode()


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
