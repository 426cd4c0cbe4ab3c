"""The names of keywords, columns, variables and extensions, which people spell in many ways."""

import re
from collections.abc import Iterable

from subnyquist.core.errors import warn

BEARS_ON_COUNTS = (
    r"err|sig|unc|std|noise|snr|weight|wht|\bi?var(\b|iance)|mask|flag|qual|\bdq\b|bad|good|valid"
    r"|\bok\b|reject|satur|\bsat\b|dark|bias|sky|backgr|bkg|flat|gain|beam|flux|count|state"
    r"|angle|hwp|retard|plate|modul"
)
"""A name with one of these words may hold something that should have been applied to the counts."""


def plain(name: object) -> str:
    """`CCD-TEMP`, `ccd_temp` and `CCD temp (K)` all give CCDTEMP."""
    return re.sub(r"(?i)^HIERARCH |[(\[].*|[\W_]", "", str(name)).upper()


def listed(names: str | Iterable[str] | None) -> list[str]:
    """The values of an option that may be given once, several times or not at all."""
    return [names] if isinstance(names, str) else list(map(str, names or ()))


def plain_names(names: str | Iterable[str] | None) -> set[str]:
    """The plain names of the keywords or columns that an option such as `--ignore` lists."""
    return set(map(plain, listed(names)))


def resembling(pattern: str, names: Iterable[object]) -> list[str]:
    """Those of `names` in whose words the `pattern` is found."""
    return [str(name) for name in names if re.search(pattern, str(name).lower().replace("_", " "))]


def name_ignored(kind: str, names: list[str], hint: str = "") -> None:
    """Warn once that all the `names` are not read. `kind` is "column", for example."""
    if len(names) == 1:
        warn(f"the {kind} {names[0]} is ignored{hint}")
    elif names:
        warn(f"the {kind}s {', '.join(names)} are ignored{hint}")
