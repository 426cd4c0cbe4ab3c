"""One noise-free observation, recovered at each λ."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import lambda_label, legend_above, slices

ZOOM = 0.05
"""Seconds of the series that are shown step by step."""
NORMS = {
    "l0": (r"$\ell_0$ of α (active fraction)", style.INDIGO),
    "l1": (r"$\ell_1$ of α", style.OLIVE),
    "l2": (r"$\ell_2$ of the residual", style.PURPLE),
}
X_LABELS = ("time (s)", "time (s); a dot for each step", "frequency (Hz)", "iteration")


def draw(lambda_sweep: xr.Dataset) -> Figure:
    """A row for each λ: the seeing, a detail of it, its spectrum, and the norms by iteration."""
    rows = lambda_sweep.sizes["threshold"]
    figure = style.new_figure(0.7 + 2.0 * rows, 9.2)
    grid = figure.subplots(
        rows, 4, sharex="col", sharey="col", squeeze=False, width_ratios=(1, 1, 1.3, 1)
    )
    time = lambda_sweep["time"].values
    zoom = np.flatnonzero(abs(time - time.mean()) <= max(ZOOM / 2, 5 * time[1]))
    for row, (series, detail, spectrum, norms) in enumerate(grid):
        point = lambda_sweep.isel(threshold=row)
        _seeing(series, point, marker="")
        _seeing(detail, point.isel(step=zoom), marker=".")
        series.axvspan(*time[zoom[[0, -1]]], color=style.LIGHT, alpha=0.5, lw=0)
        series.set_ylabel("seeing $N(t)$")
        title = f"{lambda_label(point)}, correlation {point['correlation']:.3f}"
        series.set_title(title, loc="left")
        _spectrum(spectrum, point)

        iteration = point["iteration"] + 1
        for name, (text, colour) in NORMS.items():
            norms.loglog(iteration, point[name].where(point[name] > 0), colour, label=text)
        norms.set_ylabel("norm")
        norms.set_title(f"{point['active']:.1%} active", loc="right")
    for axes, text in zip(grid[-1], X_LABELS, strict=True):
        axes.set_xlabel(text)
    legend_above(figure, 5)
    return figure


def _seeing(axes: Axes, point: xr.Dataset, marker: str) -> None:
    axes.plot(point["time"], point["true_seeing"], color=style.GREY, marker=marker, label="true")
    axes.plot(point["time"], point["seeing"], color=style.ROSE, lw=0.8, label="recovered")


def _spectrum(axes: Axes, point: xr.Dataset) -> None:
    """The true and the recovered power, under the recovered S and β with the truth in brackets."""
    power = point["power"]
    true_power = point["true_power"]
    axes.loglog(point["frequency"], true_power, color=style.LIGHT, lw=0.7)
    axes.loglog(point["frequency"], power.where(power > 1e-20), ".", color=style.ROSE, ms=2.5)
    peak = true_power.max()
    axes.set(ylabel="power (1/Hz)", ylim=(peak * 1e-9, peak * 3e3))
    line = "{component.values} {stokes:7.5f} ({true_stokes:6.4f})  β {beta:4.2f} ({true_beta:4.2f})"
    lines = [line.format_map(parameter) for _, parameter, _ in slices(point, "component")]
    axes.text(
        0.99,
        1,
        "\n".join(lines),
        transform=axes.transAxes,
        ha="right",
        va="top",
        fontsize="x-small",
        family="monospace",
    )
