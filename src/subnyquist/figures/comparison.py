"""Which modulation scheme wins where."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style
from subnyquist.figures.axes import legend_above, plain_log, snr_label
from subnyquist.physics.labels import axes_label, label


def draw(comparison: xr.Dataset) -> Figure:
    """A panel for each number of axes and S/N, and in it a row for each scheme."""
    sizes = comparison.sizes
    schemes = comparison["scheme"].values
    height = 0.7 + sizes["axes"] * (0.45 + 0.24 * len(schemes))
    figure = style.new_figure(height, max(2.4 + 1.6 * sizes["snr"], style.PAGE_WIDTH))
    grid = figure.subplots(sizes["axes"], sizes["snr"], sharex="col", sharey=True, squeeze=False)
    rows = np.arange(len(schemes))
    for (row, column), axes in np.ndenumerate(grid):
        point = comparison.isel(axes=row, snr=column)
        for i, winner in enumerate(rows[point["best"].values]):
            axes.axhspan(
                winner - 0.42,
                winner + 0.42,
                color="#FFF3C4",
                lw=0,
                zorder=0,
                label=None if i else "best with a slow camera",
            )
        axes.plot(point["bound"], rows, "|", color="black", ms=12, label="bound")
        offsets = 0.6 * ((np.arange(sizes["demodulator"]) + 0.5) / sizes["demodulator"] - 0.5)
        for method, offset in zip(point["demodulator"].values, offsets, strict=True):
            one = point.sel(demodulator=method)
            axes.errorbar(
                one["ratio"],
                rows + offset,
                xerr=one["ratio_error"],
                **style.series(list(METHODS).index(method)),
                ls="none",
                capsize=0,
                label=METHODS[method].label,
            )
        floor = point["photon_floor"]
        axes.vlines(floor, rows - 0.5, rows + 0.5, **style.LIMIT_LINE, label="photon floor")
        axes.set_xscale("log")
        axes.set_title(f"{axes_label(int(point['axes']))}, {snr_label(float(point['snr']))}")
    for axes in grid[-1]:
        axes.set(xlabel="rms error / ideal", xlim=(0.9, None))
        plain_log(axes.xaxis)
    grid[0, 0].set_yticks(rows, [label(scheme) for scheme in schemes])
    grid[0, 0].set_ylim(len(schemes) - 0.5, -0.5)
    legend_above(grid[0, 0], 6)
    return figure
