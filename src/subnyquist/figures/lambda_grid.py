"""Errors and sparsity against λ."""

import xarray as xr
from matplotlib.artist import setp
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.panels import curve, legend_above, plain_log, slices, snr_label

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
    grid[1, 0].axhline(paper.ACTIVE_FRACTION, **style.PAPER_LINE)
    grid[1, 1].axhline(1, **style.LIMIT_LINE)
    for axes, (name, text) in zip(grid.flat, PANELS.items(), strict=True):
        above_zero = lambda_grid.where(lambda_grid[name] > 1e-12)
        for snr, at_snr, look in slices(above_zero, "snr"):
            curve(axes, at_snr, name, **look, label=snr_label(snr))
        axes.axvline(paper.BEST_LAMBDA, **style.PAPER_LINE, label="the paper's best")
        axes.set(xscale="log", yscale="log", ylabel=text)
        plain_log(axes.yaxis)
    setp(grid[1], xlabel="threshold λ")
    legend_above(figure, 5)
    return figure
