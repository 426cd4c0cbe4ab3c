"""Which modulation scheme wins where."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import legend_above, method_look, plain_log, snr_label
from subnyquist.physics.labels import axes_label, label


def draw(comparison: xr.Dataset) -> Figure:
    """A panel for each number of axes and S/N, and in it a row for each scheme."""
    sizes = comparison.sizes
    height = 0.7 + sizes["axes"] * (0.45 + 0.24 * sizes["scheme"])
    figure = style.new_figure(height, max(2.4 + 1.6 * sizes["snr"], style.PAGE_WIDTH))
    grid = figure.subplots(sizes["axes"], sizes["snr"], sharex="col", sharey=True, squeeze=False)
    rows = np.arange(sizes["scheme"])
    methods = comparison["demodulator"].values
    offsets = 0.6 * ((np.arange(len(methods)) + 0.5) / len(methods) - 0.5)
    for (row, column), axes in np.ndenumerate(grid):
        point = comparison.isel(axes=row, snr=column)
        for best in rows[point["best"]]:
            text = "best with a slow camera"
            axes.axhspan(
                best - 0.42, best + 0.42, color=style.HIGHLIGHT, lw=0, zorder=0, label=text
            )
        axes.plot(point["bound"], rows, "|k", ms=12, label="bound")
        for method, offset in zip(methods, offsets, strict=True):
            of_method = point.sel(demodulator=method)
            axes.errorbar(
                of_method["ratio"],
                rows + offset,
                xerr=of_method["ratio_error"],
                **method_look(method),
                ls="none",
                capsize=0,
            )
        floor = point["photon_floor"]
        axes.vlines(floor, rows - 0.5, rows + 0.5, **style.LIMIT_LINE, label="photon floor")
        axes.set(
            xscale="log",
            title=f"{axes_label(int(point['axes']))}, {snr_label(float(point['snr']))}",
        )
    for axes in grid[-1]:
        axes.set(xlabel="rms error / ideal", xlim=(0.9, None))
        plain_log(axes.xaxis)
    axes.set_yticks(rows, map(label, comparison["scheme"].values))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    legend_above(figure, 6)
    return figure
