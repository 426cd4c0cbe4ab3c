"""The Gaussian demodulator against the bound, and the honesty of its error bars."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import SNR_AXIS, curve, legend_above
from subnyquist.physics.labels import axes_label, label


def draw(calibration: xr.Dataset) -> Figure:
    """A column for each number of axes: the error over the bound above, and the coverage below."""
    data = calibration.sel(demodulator="gaussian")
    data["over_bound_error"] = data["ratio_error"] / data["bound"]
    figure = style.new_figure(4.4)
    grid = figure.subplots(2, data.sizes["axes"], sharex=True, sharey="row", squeeze=False)
    for (top, bottom), axes_count in zip(grid.T, data["axes"].values, strict=True):
        for index, scheme in enumerate(data["scheme"].values):
            points = data.sel(scheme=scheme, axes=axes_count)
            points["snr"] = points["snr"] * 1.08 ** (index - 1)  # so that the bars do not overlap
            look = style.series(index)
            curve(top, points, "over_bound", **look, label=label(scheme))
            bottom.plot(points["snr"], 100 * points["coverage"], **look, ls="none", ms=3)
        top.axhline(1, **style.LIMIT_LINE, label="ideal")
        bottom.axhline(68.3, **style.LIMIT_LINE)
        top.set(xscale="log", title=axes_label(axes_count))
        bottom.set_xlabel(SNR_AXIS)
    grid[0, 0].set_ylabel("rms error of Q, U, V\nover the bound")
    grid[1, 0].set_ylabel("coverage of ±1σ (%)\nfor each of I, Q, U, V")
    legend_above(figure, 4)
    return figure
