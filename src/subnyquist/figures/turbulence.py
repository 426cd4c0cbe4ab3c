"""The ratio to ideal through turbulence, against S/N: a column for each air and series."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style
from subnyquist.figures.axes import legend_above, only_ticks, plain_log
from subnyquist.physics.labels import label, scientific


def draw(turbulence: xr.Dataset) -> Figure:
    """A row for each size of bin, with a curve for each scheme and method in every panel."""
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
            curve = panel.sel(scheme=scheme, demodulator=method)
            look = style.series(i) | style.method_line(method)
            text = f"{label(scheme)}: {METHODS[method].label}"
            axes.errorbar(snr, curve["ratio"], curve["ratio_error"], **look, lw=1, label=text)
        axes.axhline(np.sqrt(3 / 2), **style.LIMIT_LINE, label="photon floor")
        axes.set(xscale="log", yscale="log")
        only_ticks(axes, snr, scientific)
    for axes, (modes, exposures) in zip(grid[0], columns, strict=True):
        optics = f"AO, {modes} modes" if modes else "no AO"
        axes.set_title(f"{optics}\n{exposures} exposures")
    for axes in grid[-1]:
        axes.set_xlabel("S/N of one exposure")
    for axes, side in zip(grid[:, 0], bins, strict=True):
        pixels = "one pixel" if side == 1 else f"mean of {side} × {side} pixels"
        axes.set_ylabel(f"{pixels}:\nrms error of Q, U, V / ideal")
        axes.set_ylim(0.9, None)
        plain_log(axes.yaxis)
    legend_above(grid[0, 0], 2)
    return figure
