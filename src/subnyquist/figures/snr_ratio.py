"""The ratio to ideal against S/N: the paper's last figure, with λ chosen, and for other states."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.axes import as_text, fixed_lambda, marked_level, plain_log
from subnyquist.physics.labels import label, main_scheme, scientific

PAPERS = "flc_uniform"


def draw(snr_ratio: xr.Dataset, chosen_lambda: xr.Dataset) -> Figure:
    figure = style.new_figure(4.1)
    panels = left, middle, right = figure.subplots(1, 3)
    middle.sharey(left)
    _components(left, snr_ratio)
    _choice_of_lambda(middle, snr_ratio, chosen_lambda)
    _schemes(right, snr_ratio)
    left.set_ylim(0, max(left.get_ylim()[1], 3.3))
    for axes in panels:
        axes.set(xscale="log", xlabel="S/N of one exposure")
        axes.legend(loc="upper left", bbox_to_anchor=(-0.2, -0.2), fontsize="x-small")
    return figure


def _components(axes: Axes, snr_ratio: xr.Dataset) -> None:
    shown = main_scheme(snr_ratio["scheme"].values.tolist())
    for shift, component in zip((1, 0.94, 1, 1.06), snr_ratio["component"].values, strict=True):
        own = snr_ratio.sel(scheme=shown, component=component)
        look = style.stokes(component)
        axes.errorbar(own["snr"] * shift, own["ratio"], own["ratio_error"], **look, label=component)
    axes.axhline(paper.RATIO_LOW_SNR, **style.PAPER_LINE, label="the paper: 1.5, rising to 3")
    axes.axhline(paper.RATIO_HIGH_SNR, **style.PAPER_LINE)
    axes.axhline(np.sqrt(3 / 2), **style.LIMIT_LINE, label="photon floor: √(3/2); for I, √(1/2)")
    axes.axhline(np.sqrt(1 / 2), **style.LIMIT_LINE)
    name = "The paper's scheme" if shown == PAPERS else as_text(label(shown))
    axes.set_title(f"{name},\nfixed {fixed_lambda(snr_ratio)}", loc="left")
    axes.set_ylabel(style.RATIO_LABEL)


def _choice_of_lambda(axes: Axes, snr_ratio: xr.Dataset, chosen_lambda: xr.Dataset) -> None:
    if PAPERS in snr_ratio["scheme"]:
        fixed, text = snr_ratio.sel(scheme=PAPERS), f"fixed {fixed_lambda(snr_ratio)}"
        _curve(axes, fixed, 0.97, **style.series(0), label=text)
    chosen = chosen_lambda.sel(scheme=PAPERS)
    values = [
        scientific(value) + "*" * int(edge)
        for value, edge in zip(chosen["threshold"].values, chosen["at_edge"].values, strict=True)
    ]
    lines = ["λ chosen for each S/N, on other trials:"]
    lines += [", ".join(values[start : start + 5]) for start in range(0, len(values), 5)]
    lines += ["* at the edge of the λ grid"] if chosen["at_edge"].any() else []
    _curve(axes, chosen, 1.03, **style.series(0), ls="-.", mfc="white", label="\n".join(lines))
    for level in (paper.RATIO_LOW_SNR, paper.RATIO_HIGH_SNR):
        axes.axhline(level, **style.PAPER_LINE)
    axes.axhline(np.sqrt(3 / 2), **style.LIMIT_LINE)
    axes.set_title("The paper's scheme,\nfixed and chosen λ", loc="left")
    axes.set_ylabel(f"{style.RATIO_LABEL} (Q, U, V)")


def _schemes(axes: Axes, snr_ratio: xr.Dataset) -> None:
    for i, scheme in enumerate(snr_ratio["scheme"].values):
        own, text = snr_ratio.sel(scheme=scheme), as_text(label(scheme))
        _curve(axes, own, 1.03 ** (i - 3), **style.series(i), lw=1, label=text)
    marked_level(axes, np.sqrt(3 / 2), "photon floor", style.LIMIT_LINE)
    marked_level(axes, np.sqrt(1.5 * snr_ratio.attrs["per_exposure"]), "√(3M/2)", style.LIMIT_LINE)
    axes.set(yscale="log", ylabel=f"{style.RATIO_LABEL} (Q, U, V)")
    axes.set_ylim(1, None)
    plain_log(axes.yaxis, (1, 2, 3, 5))
    axes.set_title(f"States and their order,\nfixed {fixed_lambda(snr_ratio)}", loc="left")


def _curve(axes: Axes, ratios: xr.Dataset, shift: float, **look: Any) -> None:
    axes.errorbar(ratios["snr"] * shift, ratios["polarized"], ratios["polarized_error"], **look)
