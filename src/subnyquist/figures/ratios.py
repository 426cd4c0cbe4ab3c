"""What the figures of the ratio to ideal against S/N share."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.physics.labels import scientific


def ratio_axes(title: str = "") -> tuple[Figure, Axes]:
    figure = style.new_figure(3.7, 5.4)
    axes = figure.subplots()
    axes.set(xscale="log", xlabel="S/N of one exposure", ylabel=f"{style.RATIO_LABEL} (Q, U, V)")
    axes.set_title(title, loc="left")
    return figure, axes


def ratio_curve(axes: Axes, ratios: xr.Dataset, series: int, text: str, **look: Any) -> None:
    look = style.series(series) | look
    axes.errorbar(ratios["snr"], ratios["polarized"], ratios["polarized_error"], label=text, **look)


def mark_paper(axes: Axes) -> None:
    """Its values, at those of its S/N for which it gives one."""
    axes.plot(*zip(*paper.RATIOS.items(), strict=True), **style.PAPER_MARK, label="the paper")


def lambda_label(ratios: xr.Dataset) -> str:
    return f"λ = {scientific(float(ratios['threshold'][0]))}"


def beta_label(ratios: xr.Dataset) -> str:
    return "the paper's stated β" if ratios.papers_beta else "this study's β"
