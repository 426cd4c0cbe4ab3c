"""Axis furniture that several figures need."""

import math
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from subnyquist.physics.labels import scientific


def plain_log(axis: Axis, ticks: tuple[float, ...] = (1, 2, 5)) -> None:
    """Label a logarithmic axis 1, 2, 5, 10 and not with powers of ten."""
    axis.set_major_locator(LogLocator(subs=ticks, numticks=20))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def marked_level(axes: Axes, level: float, text: str, line: dict[str, Any]) -> None:
    """A horizontal line, named just above its left end."""
    axes.axhline(level, zorder=0, **line)
    axes.annotate(
        text,
        (0, level),
        (3, 1.5),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        va="bottom",
        fontsize="small",
        color=line["color"],
    )


def as_text(text: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics or hide from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def snr_label(snr: float) -> str:
    return "no noise" if math.isinf(snr) else f"S/N = {scientific(snr)}"


def fixed_lambda(ratios: xr.Dataset) -> str:
    return f"λ = {scientific(ratios.attrs['threshold'])}"


def legend_above(axes: Axes, columns: int) -> None:
    """The legend of `axes`, over the whole figure."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)
