"""One noise-free observation, recovered at each λ."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.physics.labels import scientific

ZOOM = 0.05
"""Seconds of the series that are shown step by step."""


def draw(lambda_sweep: xr.Dataset) -> Figure:
    """A row for each λ: the seeing, a detail of it, its spectrum, and the norms by iteration."""
    thresholds = lambda_sweep["threshold"].values
    figure = style.new_figure(0.7 + 2.0 * len(thresholds), 9.2)
    grid = figure.subplots(
        len(thresholds), 4, sharex="col", sharey="col", squeeze=False, width_ratios=(1, 1, 1.3, 1)
    )
    time = lambda_sweep["time"].values
    zoom = np.flatnonzero(abs(time - time.mean()) <= max(ZOOM / 2, 5 * time[1]))
    found = style.SERIES_COLOURS[1]
    peak = float(lambda_sweep["true_power"].max())
    for (series, detail, spectrum, norms), threshold in zip(grid, thresholds, strict=True):
        at_lambda = lambda_sweep.sel(threshold=threshold)
        for axes, part, dots in ((series, at_lambda, ""), (detail, at_lambda.isel(step=zoom), ".")):
            axes.plot(
                part["time"], part["true_seeing"], color=style.GREY, marker=dots, label="true"
            )
            axes.plot(part["time"], part["seeing"], color=found, lw=0.8, label="recovered")
        series.axvspan(*time[zoom[[0, -1]]], color=style.LIGHT, alpha=0.5, lw=0)
        series.set_ylabel("seeing $N(t)$")
        title = f"λ = {scientific(threshold)}, correlation {float(at_lambda['correlation']):.3f}"
        series.set_title(title, loc="left")

        spectrum.loglog(at_lambda["frequency"], at_lambda["true_power"], color=style.LIGHT, lw=0.7)
        spectrum.loglog(
            at_lambda["frequency"],
            at_lambda["power"].where(at_lambda["power"] > 1e-20),
            ".",
            color=found,
            ms=2.5,
        )
        spectrum.set(ylabel="power (1/Hz)", ylim=(peak * 1e-9, peak * 3e3))
        spectrum.text(
            0.99,
            1,
            _values(at_lambda),
            transform=spectrum.transAxes,
            ha="right",
            va="top",
            fontsize="x-small",
            family="monospace",
        )

        iteration = np.arange(1, at_lambda.sizes["iteration"] + 1)
        for name, text, colour in (
            ("l0", r"$\ell_0$ of α (active fraction)", 0),
            ("l1", r"$\ell_1$ of α", 2),
            ("l2", r"$\ell_2$ of the residual", 4),
        ):
            values = at_lambda[name].where(at_lambda[name] > 0)
            norms.loglog(iteration, values, color=style.SERIES_COLOURS[colour], label=text)
        norms.set_ylabel("norm")
        norms.set_title(f"{float(at_lambda['active']):.1%} active", loc="right")
    texts = ("time (s)", "time (s); a dot for each step", "frequency (Hz)", "iteration")
    for axes, text in zip(grid[-1], texts, strict=True):
        axes.set_xlabel(text)
    lines = [*grid[0, 0].lines, *grid[0, 3].lines]
    figure.legend(handles=lines, loc="outside upper center", ncols=5)
    return figure


def _values(at_lambda: xr.Dataset) -> str:
    """The recovered S and β, each with the truth in brackets."""
    columns = (
        at_lambda[name].values
        for name in ("component", "stokes", "true_stokes", "beta", "true_beta")
    )
    return "\n".join(
        f"{name} {s:7.5f} ({true_s:6.4f})  β {b:4.2f} ({true_b:4.2f})"
        for name, s, true_s, b, true_b in zip(*columns, strict=True)
    )
