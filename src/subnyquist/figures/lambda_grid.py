"""Errors and sparsity against λ."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.axes import legend_above, plain_log, snr_label

PANELS = {
    "excess": "rms error of Q, U, V\nover that at the best λ",
    "seeing_rms": "rms error of the seeing",
    "active": "fraction of coefficients active",
    "fast_power": "recovered / true power\nabove the camera's Nyquist",
}


def draw(lambda_grid: xr.Dataset) -> Figure:
    """One panel for each of `PANELS`, with a curve against λ for each S/N."""
    figure = style.new_figure(4.8)
    grid = figure.subplots(2, 2, sharex=True)
    for axes, (name, text) in zip(grid.flat, PANELS.items(), strict=True):
        for i, snr in enumerate(lambda_grid["snr"].values):
            at_snr = lambda_grid.sel(snr=snr)
            values = at_snr[name].where(at_snr[name] > 1e-12)
            axes.errorbar(
                at_snr["threshold"],
                values,
                at_snr[f"{name}_error"],
                **style.series(i),
                label=snr_label(snr),
            )
        axes.axvline(paper.BEST_LAMBDA, **style.PAPER_LINE, label="the paper's best")
        axes.set(xscale="log", yscale="log", ylabel=text)
    grid[1, 0].axhline(paper.ACTIVE_FRACTION, **style.PAPER_LINE)
    for axes in grid.flat:
        plain_log(axes.yaxis)
    grid[1, 1].axhline(1, **style.LIMIT_LINE)
    for axes in grid[1]:
        axes.set_xlabel("threshold λ")
    legend_above(grid[0, 0], 5)
    return figure
