"""Words and number formats shared by tables and figures."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from subnyquist.physics.schemes import SCHEMES, TableScheme


def label(scheme: str) -> str:
    """A table that the config lists among the schemes goes by its path."""
    labels = {each.name: each.label for each in SCHEMES} | {TableScheme.name: TableScheme.label}
    return labels.get(scheme, scheme)


def main_scheme(schemes: Sequence[str]) -> str:
    """The one to show where there is room for one: the paper's, or else the first."""
    return "flc_uniform" if "flc_uniform" in list(schemes) else schemes[0]


def timing_label(attrs: Mapping[Any, Any]) -> str:
    """The clock that a summary's attributes record."""
    parts = []
    if "duration" in attrs:
        parts.append(f"{attrs['duration']:g} s observation")
    for key, what in (("exposure_time", "exposures"), ("step_time", "steps")):
        if key in attrs:
            parts.append(f"{1e3 * attrs[key]:g} ms {what}")
    return ", ".join(parts)


def axes_label(count: int) -> str:
    return "one axis" if count == 1 else "two axes"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = [[str(cell).replace("|", r"\|") for cell in line] for line in lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def scientific(value: float) -> str:
    """As the paper writes them: 1e3, 2.5e-6."""
    if math.isinf(value):
        return "inf"
    mantissa, exponent = f"{value:.9e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
