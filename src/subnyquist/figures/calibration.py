"""The Gaussian demodulator against the bound, and the honesty of its error bars."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.axes import legend_above
from subnyquist.physics.labels import axes_label, label


def draw(calibration: xr.Dataset) -> Figure:
    """A column for each number of axes: the error over the bound above, and the coverage below."""
    data = calibration.sel(demodulator="gaussian")
    figure = style.new_figure(4.4)
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    for (top, bottom), axes_count in zip(grid.T, data["axes"].values, strict=True):
        for i, scheme in enumerate(data["scheme"].values):
            curve = data.sel(scheme=scheme, axes=axes_count)
            snr = curve["snr"].values * 1.08 ** (i - 1)
            look = style.series(i)
            top.errorbar(
                snr,
                curve["over_bound"],
                curve["ratio_error"] / curve["bound"],
                **look,
                label=label(scheme),
            )
            bottom.plot(snr, 100 * curve["coverage"], **look, ls="none", ms=3)
        top.axhline(1, **style.LIMIT_LINE, label="ideal")
        bottom.axhline(68.3, **style.LIMIT_LINE)
        top.set(xscale="log", title=axes_label(axes_count))
        bottom.set_xlabel("S/N of one exposure")
    grid[0, 0].set_ylabel("rms error of Q, U, V\nover the bound")
    grid[1, 0].set_ylabel("coverage of ±1σ (%)\nfor each of I, Q, U, V")
    legend_above(grid[0, 0], 4)
    return figure
