"""The ratio to ideal through turbulence, against S/N: a column for each air and series."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style
from subnyquist.figures.axes import plain_log
from subnyquist.physics.labels import label, scientific

LINES = {"shared": "-", "linear": "--", "gaussian": "-.", "sparse": (0, (3, 1, 1, 1, 1, 1))}


def draw(turbulence: xr.Dataset) -> Figure:
    schemes, methods, bins, snr = (
        turbulence[dim].values for dim in ("scheme", "demodulator", "bin", "snr")
    )
    columns = list(
        product(turbulence["ao_modes"].values[::-1], turbulence["exposures"].values[::-1])
    )
    figure = style.new_figure(1.3 + 2.1 * len(bins), max(style.PAGE_WIDTH, 1.5 * len(columns)))
    grid = figure.subplots(len(bins), len(columns), sharex=True, sharey="row", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        modes, exposures = columns[column]
        panel = turbulence.sel(bin=bins[row], ao_modes=modes, exposures=exposures)
        for (i, scheme), method in product(enumerate(schemes), methods):
            own = panel.sel(scheme=scheme, demodulator=method)
            look = style.series(i) | _line(method)
            axes.errorbar(snr, own["ratio"], own["ratio_error"], **look, lw=1)
        axes.axhline(np.sqrt(3 / 2), **style.LIMIT_LINE)
        axes.set(xscale="log", yscale="log", xlim=(snr[0] / 1.5, snr[-1] * 1.5))
        axes.set_xticks(snr, [f"{each:g}" if each < 1e3 else scientific(each) for each in snr])
        axes.xaxis.set_minor_locator(NullLocator())
    for axes, (modes, exposures) in zip(grid[0], columns, strict=True):
        optics = f"AO, {modes} modes" if modes else "no AO"
        axes.set_title(f"{optics}\n{exposures} exposures")
    for axes in grid[-1]:
        axes.set_xlabel("S/N of one exposure")
    for axes, side in zip(grid[:, 0], bins, strict=True):
        pixels = "one pixel" if side == 1 else f"mean of {side} × {side} pixels"
        axes.set_ylabel(f"{pixels}:\nrms error of Q, U, V / ideal")
        axes.set_ylim(0.9, None)
        plain_log(axes.yaxis, (1, 3))

    entries = {label(scheme): style.series(i) for i, scheme in enumerate(schemes)}
    entries |= {METHODS[m].label: {"color": "black", "marker": "o"} | _line(m) for m in methods}
    entries["photon floor"] = style.LIMIT_LINE
    handles = [Line2D([], [], label=text, **look) for text, look in entries.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=2)
    return figure


def _line(method: str) -> dict[str, Any]:
    """The colours are the schemes', so a method has a kind of line."""
    line: dict[str, Any] = {"linestyle": LINES.get(method, ":")}
    return line if method == "shared" else line | {"markerfacecolor": "white"}
