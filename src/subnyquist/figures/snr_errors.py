"""The error of each Stokes parameter against S/N, in units of the ideal uncertainty."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.axes import as_text, legend_above
from subnyquist.figures.ratios import lambda_label
from subnyquist.physics.labels import label, main_scheme


def draw(snr_ratio: xr.Dataset) -> Figure:
    """Scaling by the ideal shows every S/N on one linear axis, so a median near 0 looks like 0."""
    shown = main_scheme(snr_ratio["scheme"].values.tolist())
    errors = snr_ratio.sel(scheme=shown) / snr_ratio["ideal"]
    figure = style.new_figure(4.8)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, component in zip(grid.flat, errors["component"].values, strict=True):
        of_component = errors.sel(component=component)
        look = style.stokes(component)
        axes.plot(of_component["snr"], of_component["error_median"], **look, label="median")
        band = of_component["snr"], of_component["error_low"], of_component["error_high"]
        axes.fill_between(*band, color=look["color"], alpha=0.25, lw=0, label="16–84%")
        for level, line, text in (
            (snr_ratio.exposures**0.5, style.PAPER_LINE, "±1/(S/N): one exposure"),
            (1, style.LIMIT_LINE, "±1/((S/N)√J): the ideal"),
        ):
            axes.axhline(level, **line, label=text)
            axes.axhline(-level, **line)
        axes.set(xscale="log", ylabel=f"Δ{component} / ideal")
    for axes in grid[1]:
        axes.set_xlabel("S/N of one exposure")
    grid[0, 0].set_title(f"{as_text(label(shown))}, {lambda_label(snr_ratio)}", loc="left")
    legend_above(grid[0, 0], 4)
    return figure
