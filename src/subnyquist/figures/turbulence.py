"""The ratio to ideal through turbulence, against S/N: a column for each air and series."""

from itertools import product

import xarray as xr
from matplotlib.artist import setp
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import (
    SNR_AXIS,
    legend_above,
    only_ticks,
    plain_log,
    schemes_and_methods,
)
from subnyquist.physics.labels import scientific


def draw(turbulence: xr.Dataset) -> Figure:
    """A row for each size of bin, with a curve for each scheme and method in every panel."""
    bins = turbulence["bin"].values
    columns = list(product(turbulence["ao_modes"].values, turbulence["exposures"].values))[::-1]
    figure = style.new_figure(1.3 + 2.1 * len(bins), max(style.PAGE_WIDTH, 1.5 * len(columns)))
    grid = figure.subplots(len(bins), len(columns), sharex=True, sharey="row", squeeze=False)
    for row, side in zip(grid, bins, strict=True):
        for axes, (modes, exposures) in zip(row, columns, strict=True):
            panel = turbulence.sel(bin=side, ao_modes=modes, exposures=exposures)
            schemes_and_methods(axes, panel, "ratio", lw=1)
            axes.loglog()
            only_ticks(axes, panel["snr"].values, scientific)
            if side == bins[0]:
                optics = f"AO, {modes} modes" if modes else "no AO"
                axes.set_title(f"{optics}\n{exposures} exposures")
        pixels = "one pixel" if side == 1 else f"mean of {side} × {side} pixels"
        row[0].set(ylabel=f"{pixels}:\nrms error of Q, U, V / ideal", ylim=(0.9, None))
        plain_log(row[0].yaxis)
    setp(grid[-1], xlabel=SNR_AXIS)
    legend_above(figure, 2)
    return figure
