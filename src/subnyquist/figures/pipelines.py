"""The name and the look of each method, with alignment or without, in every figure of scenes."""

from typing import Any

from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style


def label(pipeline: str) -> str:
    method = pipeline.removeprefix("aligned_")
    return METHODS[method].label if method == pipeline else f"aligned, {METHODS[method].label}"


def look(pipeline: str) -> dict[str, Any]:
    """A method keeps its colour; alignment is dashed, with open markers."""
    method = pipeline.removeprefix("aligned_")
    plain = style.series(list(METHODS).index(method))
    return plain if method == pipeline else plain | {"linestyle": "--", "markerfacecolor": "white"}
