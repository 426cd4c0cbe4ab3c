"""A result: curves if they lie along one axis, such as a spectrum, else maps.

Only what is usable sets the scales. If the result holds `polarization`'s variables, these are
drawn in place of Q, U and V.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from subnyquist.execution.fitted import value_and_error
from subnyquist.figures import style
from subnyquist.figures.panels import as_text

MOST_POINTS = 2000
"""An axis with more points than this is thinned."""
MOST_LABELS = 12
"""An axis of words, such as filters, shows this many. More would overlap, and are numbered."""
CURVE_HEIGHT = 1.25
MAPS_HEIGHT = 4.8
MAPS_WIDTH = 9
DERIVED = {"q": "Q/I", "u": "U/I", "v": "V/I", "linear_degree": "linear degree", "angle": "angle"}
"""The variables of `polarization`, and their labels."""
SIGNED = {*"QUVquv"}
"""The quantities that may have either sign."""


class Panel(NamedTuple):
    """One quantity of a result, such as Q or the angle."""

    name: str
    label: str
    value: xr.DataArray
    error: xr.DataArray | None

    @property
    def colour(self) -> str:
        return style.STOKES_COLOURS.get(self.name.upper(), style.INDIGO)


def draw(result: xr.Dataset) -> Figure:
    """An image with windows or wavelengths gives maps at the middle one, and a pixel's curves."""
    sizes = result["usable"].sizes
    long = [dim for dim, size in sizes.items() if size > 1] or list(sizes)[:1]
    shown = ["y", "x"] if {"y", "x"} <= set(long) else long[-2:]
    along = [dim for dim in long if dim not in shown and dim in ("time", "wavelength")]
    curves_height = CURVE_HEIGHT * len(_panels(result))
    if result["usable"].size == 1 and "time" not in sizes:
        figure = style.new_figure(2.6, style.PAGE_WIDTH / 2)
        _values(figure.subplots(), result.squeeze())
    elif len(shown) == 1:
        figure = style.new_figure(0.6 + curves_height)
        _curves(figure, result, *shown)
    elif along:
        heights = [MAPS_HEIGHT, 0.6 + 0.8 * curves_height]
        figure = style.new_figure(sum(heights), MAPS_WIDTH)
        upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        _maps(upper, result, *shown)
        _curves(lower, result, along[-1])
    else:
        figure = style.new_figure(MAPS_HEIGHT, MAPS_WIDTH)
        _maps(figure, result, *shown)
    return figure


def _panels(result: xr.Dataset) -> list[Panel]:
    """I, and then the variables of `polarization` if there are any, or else Q, U and V."""
    derived = [name for name in DERIVED if name in result.data_vars]
    panels = []
    for name in ["I", *derived] if derived else result["component"].values:
        value, error = value_and_error(result, name)
        panels.append(Panel(name, _label(value, DERIVED.get(name, name)), value, error))
    return panels


def _label(array: xr.DataArray, name: Hashable) -> str:
    unit = str(array.attrs.get("units", "1"))
    return as_text(str(name) if unit == "1" else f"{name} ({unit})")


def _section(result: xr.Dataset, shown: list[Hashable]) -> tuple[xr.Dataset, str]:
    """The values along `shown`, at the middle of every other dimension, and where that is."""
    sizes = result["usable"].sizes
    for dim in shown:
        index = result[dim].to_index()
        is_place = index.dtype.kind in "fiu" and np.isfinite(index).all()
        is_ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if not is_place or (len(shown) > 1 and not is_ordered):  # a map's cells must adjoin
            result = result.reset_index(dim, drop=True)
    middle = {dim: size // 2 for dim, size in sizes.items() if dim not in shown}
    thinned = {dim: slice(None, None, math.ceil(sizes[dim] / MOST_POINTS)) for dim in shown}
    places = []
    for dim, index in middle.items():
        if sizes[dim] > 1:
            place = result[dim].values[index]
            text = f"{place:.8g}" if result[dim].dtype.kind == "f" else str(place)
            places.append(f"{_label(result[dim], dim)} = {as_text(text)}")
    where = f"at {', '.join(places)}" if places else ""
    return result.isel(middle | thinned).transpose(*shown, ...), where


def _values(axes: Axes, result: xr.Dataset) -> None:
    """One pixel: what has a sign is drawn, and the rest is written above it."""
    written = [] if result["usable"] else ["not usable"]
    for panel in _panels(result):
        value = float(panel.value)
        error = None if panel.error is None else float(panel.error)
        if panel.name in SIGNED:
            axes.errorbar([panel.label], [value], error, fmt="o", color=panel.colour)
        else:
            written.append(f"{panel.label} = {value:.5g}" + (f" ± {error:.2g}" if error else ""))
    axes.axhline(0, color=style.LIGHT, lw=0.9, zorder=0)
    axes.margins(x=0.25)
    axes.set(title="\n".join(written), ylabel="recovered" if error is None else "recovered, ±1σ")


def _curves(figure: Figure | SubFigure, result: xr.Dataset, dim: Hashable) -> None:
    """A panel for each quantity against `dim`, with error bars. Unusable values are marked."""
    section, where = _section(result, [dim])
    panels = _panels(section)
    column = figure.subplots(len(panels), sharex=True)
    x = section[dim].values
    usable = section["usable"].values == 1
    reach = None
    if dim == "time" and "window_length" in section.coords:
        reach = section["window_length"].values[usable] / 2
    for axes, panel in zip(column, panels, strict=True):
        values = panel.value.values
        error = None if panel.error is None else panel.error.values[usable]
        text = "recovered" if error is None else "recovered, ±1σ"
        axes.errorbar(
            x[usable],
            values[usable],
            error,
            reach,
            ".",
            color=panel.colour,
            lw=0.6,
            capsize=0,
            label=text,
        )
        if panel.name == "angle":
            axes.set(ylim=np.clip(axes.get_ylim(), 0, 180) if usable.any() else (0, 180))
        if not usable.all():
            marks = values[~usable]
            if usable.any():  # these keep the scale, and what is off it, or NaN, goes to its edge
                low, high = axes.set_ylim(axes.get_ylim())
                marks = np.clip(np.nan_to_num(marks, nan=low), low, high)
            axes.plot(x[~usable], marks, "x", color=style.PURPLE, clip_on=False, label="not usable")
        axes.set_ylabel(panel.label)
    column[-1].set_xlabel(_label(section[dim], dim))
    column[-1].ticklabel_format(axis="x", useOffset=False)
    if result[dim].dtype.kind in "OU" and len(x) <= MOST_LABELS:
        column[-1].set_xticks(x, result[dim].values, parse_math=False)
    column[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    column[0].set_title(where)
    figure.align_ylabels(column)


def _maps(
    figure: Figure | SubFigure, result: xr.Dataset, rows: Hashable, columns: Hashable
) -> None:
    """A map of each quantity, and of errors where there is room. Unusable pixels are hatched."""
    section, where = _section(result, [rows, columns])
    panels = _panels(section)
    usable = section["usable"].values == 1
    for panel in panels[1:][: 6 - len(panels)]:
        if panel.error is not None:
            panels.append(Panel("error", f"error of {panel.label}", panel.error, None))
    x = section[columns]
    y = section[rows]
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, panel in zip(grid.flat, panels, strict=False):
        values = np.where(usable, panel.value.values, np.nan)
        colours, limits = _scale(values, panel.name)
        image = axes.pcolormesh(x, y, values, cmap=colours, clim=limits, rasterized=True)
        figure.colorbar(image, ax=axes, ticks=range(0, 181, 45) if panel.name == "angle" else None)
        axes.set_title(panel.label)
        if not usable.all():
            axes.patch.set(hatch="xxxxxx", edgecolor="black")  # shows through where values are NaN
    for above, axes in zip(grid[0], grid[1], strict=True):
        if not axes.has_data():
            axes.set_visible(False)
            above.tick_params(labelbottom=True)
    figure.supxlabel(_label(x, columns))
    figure.supylabel(_label(y, rows))
    if not usable.all():
        share = f"hatched: not usable ({np.count_nonzero(~usable):,} of {usable.size:,})"
        where = f"{where}; {share}" if where else share
    if where:
        figure.suptitle(where)


def _scale(values: np.ndarray, name: str) -> tuple[str, tuple[float, float]]:
    """The colours for a map of the quantity `name`, and their limits."""
    if name == "angle":
        return "twilight", (0, 180)
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 1)
    if name in SIGNED:
        limit = max(abs(low), abs(high))
        return "RdBu_r", (-limit, limit)
    return "cividis", (low, high)
