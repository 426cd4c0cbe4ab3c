"""Axis furniture that several figures need."""

import math
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator

from subnyquist.core.arrays import Floats
from subnyquist.physics.labels import scientific

TICKS = {8: (1, 1.5, 2, 3, 5, 7), 40: (1, 2, 5), 200: (1, 3), math.inf: (1,)}
"""The ticks in each decade of a logarithmic axis, by the largest factor that the axis spans."""


def plain_log(axis: Axis, spell: Callable[[float], str] = "{:g}".format) -> None:
    """Label a logarithmic axis 1, 2, 5, 10 and not with powers of ten. A wide one gets fewer."""
    low, high = axis.get_view_interval()
    ticks = next(ticks for span, ticks in TICKS.items() if high <= span * low)
    axis.set_major_locator(LogLocator(subs=ticks, numticks=20))
    axis.set_major_formatter(lambda value, _: spell(value))
    axis.set_ticks([], minor=True)


def only_ticks(axes: Axes, values: Floats, spell: Callable[[float], str] = "{:g}".format) -> None:
    """Mark the x axis at the values that were run, and nowhere else."""
    axes.set_xticks(values, map(spell, values))
    axes.set_xticks([], minor=True)
    axes.margins(x=0.15)


def marked_level(axes: Axes, level: float, text: str, line: dict[str, Any]) -> None:
    """A horizontal line, named just below its right end."""
    axes.axhline(level, zorder=0, **line)
    axes.annotate(
        text,
        (1, level),
        (0, -2),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        ha="right",
        va="top",
        fontsize="small",
        color=line["color"],
    )


def as_text(text: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics or hide from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def snr_label(snr: float) -> str:
    return "no noise" if math.isinf(snr) else f"S/N = {scientific(snr)}"


def legend_above(axes: Axes, columns: int) -> None:
    """The legend of `axes`, over the whole figure."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)
