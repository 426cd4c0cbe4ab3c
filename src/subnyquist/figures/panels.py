"""The curves, axes and legends that several figures are made of."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from subnyquist.core import paper
from subnyquist.core.arrays import Floats
from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style
from subnyquist.physics.labels import label, scientific

PHOTON_FLOOR = math.sqrt(3 / 2)
"""The ratio to ideal that noise alone leaves: two beams share their photons among Q, U and V."""
TICKS = {8: (1, 1.5, 2, 3, 5, 7), 40: (1, 2, 5), 200: (1, 3), math.inf: (1,)}
"""The ticks in each decade of a logarithmic axis, by the largest factor that the axis spans."""
METHOD_LINES: dict[str, dict[str, Any]] = {
    "shared": {"ls": "-"},
    "gaussian": {"ls": "-."},
    "linear": {"ls": "--", "mfc": "white"},
}
"""Where the colours tell the schemes apart, the kind of line tells the methods apart."""
SNR_AXIS = "S/N of one exposure"
RATIO_AXIS = "uncertainty / ideal (Q, U, V)"

Spelling = Callable[[Any], str]
"""Turns a value into the text of its tick or of its entry in a legend."""


# Curves


def slices(data: xr.Dataset, dim: str) -> Iterator[tuple[Any, xr.Dataset, dict[str, Any]]]:
    """For each value of `dim`: that value, the data there, and its own colour and marker."""
    for index, value in enumerate(data[dim].values):
        yield value, data.isel({dim: index}), style.series(index)


def curve(axes: Axes, data: xr.Dataset, name: str = "polarized", **look: Any) -> None:
    """Draw the variable `name` against its one dimension, with `NAME_error` as error bars."""
    [dim] = data[name].dims
    axes.errorbar(data[dim], data[name], data[f"{name}_error"], **look)


def method_look(pipeline: str) -> dict[str, Any]:
    """A method's colour, marker and label. After alignment it is dashed, with open markers."""
    method = pipeline.removeprefix("aligned_")
    look = style.series(list(METHODS).index(method))
    look["label"] = METHODS[method].label
    if method != pipeline:
        look.update(ls="--", mfc="white", label=f"aligned, {look['label']}")
    return look


def schemes_and_methods(axes: Axes, ratios: xr.Dataset, name: str, **look: Any) -> None:
    """Draw a curve of the variable `name` for each scheme and method, and the photon floor."""
    for scheme, of_scheme, colour in slices(ratios, "scheme"):
        for method, of_method, _ in slices(of_scheme, "demodulator"):
            line = METHOD_LINES.get(method, {"ls": ":", "mfc": "white"})
            text = f"{as_text(label(scheme))}: {METHODS[method].label}"
            curve(axes, of_method, name, **colour, **line, **look, label=text)
    axes.axhline(PHOTON_FLOOR, **style.LIMIT_LINE, label="photon floor")


def marginals(row: list[Axes], scheme: xr.Dataset, text: str) -> None:
    """Draw the densities of M2, M3 and M4, in the colours of the Q, U and V that they multiply."""
    edges = np.linspace(-1, 1, scheme.sizes["value"] + 1)
    for axes, element, component in zip(row, scheme["element"].values, "QUV", strict=True):
        marginal = scheme.sel(element=element)
        colour = style.STOKES_COLOURS[component]
        axes.stairs(marginal["density"], edges, fill=True, color=colour, alpha=0.45, label=text)
        curve(axes, marginal, "density", fmt="none", color=colour, lw=0.8, capsize=0)
        axes.axhline(0.5, **style.PAPER_LINE, label="flat")
        axes.set(xlabel=element_label(element), xlim=(-1, 1), xticks=np.linspace(-1, 1, 5))


# The ratio to ideal against S/N


def ratio_axes(title: str) -> tuple[Figure, Axes]:
    """An empty figure of one panel, for the ratio to ideal against S/N."""
    figure = style.new_figure(3.7, 5.4)
    axes = figure.add_subplot(xscale="log", xlabel=SNR_AXIS, ylabel=RATIO_AXIS)
    axes.set_title(title, loc="left")
    return figure, axes


def mark_paper(axes: Axes) -> None:
    """Mark the paper's ratios, at those of its S/N for which it gives one."""
    axes.plot(*zip(*paper.RATIOS.items(), strict=True), "*", c="#E69F00", ms=11, label="the paper")


def mark_photon_floor(axes: Axes, text: str) -> None:
    """Draw the photon floor, and name it just below its right end."""
    line = axes.axhline(PHOTON_FLOOR, zorder=0, **style.LIMIT_LINE)
    axes.annotate(
        text,
        (1, 0),
        (0, -2),
        xycoords=line,
        textcoords="offset points",
        ha="right",
        va="top",
        fontsize="small",
        color=style.GREY,
    )


# Ticks and legends


def plain_log(axis: Axis, spell: Spelling = "{:g}".format) -> None:
    """Label a logarithmic axis 1, 2, 5, 10 and not with powers of ten. A wide one gets fewer."""
    low, high = axis.get_view_interval()
    ticks = next(ticks for span, ticks in TICKS.items() if high <= span * low)
    axis.set_major_locator(LogLocator(subs=ticks, numticks=20))
    axis.set_major_formatter(lambda value, _: spell(value))
    axis.set_ticks([], minor=True)


def only_ticks(axes: Axes, values: Floats, spell: Spelling = "{:g}".format) -> None:
    """Mark the x axis at the values that were run, and nowhere else."""
    axes.set_xticks(values, map(spell, values))
    axes.set_xticks([], minor=True)
    axes.margins(x=0.15)


def legend_above(figure: Figure, columns: int) -> None:
    """Put one legend over the whole figure, with each label of its panels once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


# Words


def as_text(text: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics or hide from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def snr_label(snr: float) -> str:
    return "no noise" if math.isinf(snr) else f"S/N = {scientific(snr)}"


def lambda_label(summary: xr.Dataset) -> str:
    """The λ of a summary that has only one."""
    return f"λ = {scientific(summary['threshold'].item(0))}"


def beta_label(ratios: xr.Dataset) -> str:
    return "the paper's stated β" if ratios.papers_beta else "this study's β"


def element_label(element: str) -> str:
    return f"$M_{element[1]}$"
