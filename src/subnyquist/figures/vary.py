"""The ratio to ideal against the setting that was varied, with a panel for each S/N."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import (
    RATIO_AXIS,
    legend_above,
    only_ticks,
    plain_log,
    schemes_and_methods,
    snr_label,
)


def draw(vary: xr.Dataset) -> Figure:
    """A curve for each scheme and method, against the setting's values."""
    figure = style.new_figure(3.7)
    figure.subplots(1, vary.sizes["snr"], sharey=True)
    values = vary["value"].values
    unit = vary["value"].units
    for axes, snr in zip(figure.axes, vary["snr"].values, strict=True):
        schemes_and_methods(axes, vary.sel(snr=snr), "polarized")
        axes.set(
            xscale="log" if values.min() > 0 else "linear",
            yscale="log",
            title=f"{snr_label(snr)} in {1e3 * vary.exposure_time:g} ms",
            xlabel=vary.key if unit == "1" else f"{vary.key} ({unit})",
        )
        only_ticks(axes, values)
    figure.axes[0].set_ylabel(RATIO_AXIS)
    plain_log(axes.yaxis)
    legend_above(figure, 2)
    return figure
