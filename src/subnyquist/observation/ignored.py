"""Naming the columns, variables and extensions that are not read, but look as if they mattered."""

import re
from collections.abc import Iterable

from subnyquist.core.errors import warn

BEARS_ON_COUNTS = re.compile(
    r"err|sig|unc|std|noise|snr|weight|wht|\bi?var(\b|iance)|mask|flag|qual|\bdq\b|bad|good|valid"
    r"|\bok\b|reject|satur|\bsat\b|dark|bias|sky|backgr|bkg|flat|gain|beam|flux|count|state"
    r"|angle|hwp|retard|plate|modul"
)


def name_ignored(kind: str, names: Iterable[str], hint: str = "") -> None:
    """One warning for all of `names`, if there are any. `kind` is "column", for example."""
    names = list(names)
    if names:
        subject = (
            f"the {kind}s {', '.join(names)} are" if names[1:] else f"the {kind} {names[0]} is"
        )
        warn(f"{subject} ignored" + (f"; {hint}" if hint else ""))


def resembling(pattern: re.Pattern[str], names: Iterable[object]) -> list[str]:
    """Those of `names` in whose words `pattern` is found."""
    return [str(name) for name in names if pattern.search(str(name).lower().replace("_", " "))]
