"""The error of each Stokes parameter against S/N, in units of the ideal uncertainty."""

import xarray as xr
from matplotlib.artist import setp
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import SNR_AXIS, as_text, lambda_label, legend_above, slices
from subnyquist.physics.labels import label, main_scheme


def draw(snr_ratio: xr.Dataset) -> Figure:
    """Scaling by the ideal shows every S/N on one linear axis, so a median near 0 looks like 0."""
    shown = main_scheme(snr_ratio["scheme"].values.tolist())
    errors = snr_ratio.sel(scheme=shown) / snr_ratio["ideal"]
    one_exposure = snr_ratio.exposures**0.5
    figure = style.new_figure(4.8)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (component, data, look) in zip(grid.flat, slices(errors, "component"), strict=True):
        colour = style.STOKES_COLOURS[component]
        axes.plot(
            "snr", "error_median", data=data, color=colour, marker=look["marker"], label="median"
        )
        axes.fill_between(
            "snr",
            "error_low",
            "error_high",
            data=data,
            color=colour,
            alpha=0.25,
            lw=0,
            label="16–84%",
        )
        for sign in (1, -1):
            axes.axhline(sign * one_exposure, **style.PAPER_LINE, label="±1/(S/N): one exposure")
            axes.axhline(sign, **style.LIMIT_LINE, label="±1/((S/N)√J): the ideal")
        axes.set(xscale="log", ylabel=f"Δ{component} / ideal")
    setp(grid[1], xlabel=SNR_AXIS)
    grid[0, 0].set_title(f"{as_text(label(shown))}, {lambda_label(snr_ratio)}", loc="left")
    legend_above(figure, 4)
    return figure
