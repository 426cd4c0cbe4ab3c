"""One pixel's counts, the fit to them, its residuals and the recovered seeing."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import legend_above, slices


def draw(fit: xr.Dataset) -> Figure:
    """The half-sum and the half-difference over their residuals, and last the seeing, if any."""
    layout = [["half-sum", "half-difference"], ["half-sum residual", "half-difference residual"]]
    if "seeing" in fit:
        layout.append(["seeing", "seeing"])
    figure = style.new_figure(0.6 + 1.7 * len(layout))
    panels = figure.subplot_mosaic(layout, sharex=True)  # type: ignore[arg-type]
    time = fit["time"]
    for channel, shown, _ in slices(fit, "channel"):
        upper = panels[channel]
        upper.plot(time, shown["observed"], ".", color=style.GREY, label="observed")
        upper.plot(time, shown["model"], color=style.ROSE, lw=0.9, label="fit")
        left_out = time[shown["observed"].isnull()]
        if len(left_out):
            lines = upper.vlines(left_out, 0, 1, style.LIGHT, transform=upper.get_xaxis_transform())
            lines.set(linewidth=0.9, zorder=0, label="frame left out")
        upper.set(title=f"{channel} of the beams", ylabel="counts")

        lower = panels[f"{channel} residual"]
        lower.axhline(0, color=style.LIGHT, lw=0.9)
        lower.plot(time, shown["residual"], ".", color=style.GREY)
        lower.set(xlabel="time (s)", ylabel="observed − fit")
        lower.tick_params(labelbottom=True)
        lower.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    if "seeing" in fit:
        panels["seeing"].plot(fit["step_centre"], fit["seeing"], color=style.INDIGO)
        panels["seeing"].set(xlabel="time (s)", ylabel="recovered seeing\n(unit variance)")
    legend_above(figure, 3)
    if "warning" in fit.attrs:
        figure.supxlabel(fit.warning, color=style.WINE, size="large", weight="bold")
    return figure
