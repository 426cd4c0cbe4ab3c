"""The error of each Stokes parameter against S/N."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.axes import as_text, fixed_lambda, legend_above
from subnyquist.physics.labels import label, main_scheme


def draw(snr_ratio: xr.Dataset) -> Figure:
    shown = main_scheme(snr_ratio["scheme"].values.tolist())
    data, figure = snr_ratio.sel(scheme=shown), style.new_figure(4.8)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    snr, ideal = data["snr"].values, data["ideal"].values
    for axes, component in zip(grid.flat, data["component"].values, strict=True):
        own, look = data.sel(component=component), style.stokes(component)
        axes.plot(snr, own["error_median"], **look, label="median")
        axes.fill_between(
            snr,
            own["error_low"],
            own["error_high"],
            color=look["color"],
            alpha=0.25,
            lw=0,
            label="16–84%",
        )
        for level, line, text in (
            (1 / snr, style.PAPER_LINE, "±1/(S/N): one exposure"),
            (ideal, style.LIMIT_LINE, "±1/((S/N)√J): ideal"),
        ):
            axes.plot(snr, level, **line, label=text)
            axes.plot(snr, -level, **line)
        axes.set(xscale="log", ylabel=f"Δ{component} / I")
    # Linear near zero and logarithmic beyond, so that the band is visible at every S/N.
    linear = 10 ** np.floor(np.log10(ideal.min()) + 1e-9)
    grid[0, 0].set_yscale("symlog", linthresh=linear, linscale=0.8)
    grid[0, 0].set_ylim(-1.5 / snr.min(), 1.5 / snr.min())
    for axes in grid[1]:
        axes.set_xlabel("S/N of one exposure")
    grid[0, 0].set_title(f"{as_text(label(shown))}, {fixed_lambda(snr_ratio)}", loc="left")
    legend_above(grid[0, 0], 4)
    return figure
