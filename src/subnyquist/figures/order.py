"""Naive against uniform sampling, at the same order."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.panels import RATIO_AXIS, lambda_label, snr_label
from subnyquist.physics.labels import label


def draw(order: xr.Dataset) -> Figure:
    """A panel for each S/N, with a bar for each scheme and a mark at what the noise alone gives."""
    snrs = order["snr"].values
    figure = style.new_figure(0.6 + 2.6 * len(snrs), 5.4)
    figure.subplots(len(snrs))
    names = [
        label(scheme).replace(", ", ",\n").replace(" (", "\n(") for scheme in order["scheme"].values
    ]
    for axes, snr in zip(figure.axes, snrs, strict=True):
        at_snr = order.sel(snr=snr)
        axes.bar(names, at_snr["polarized"], 0.6, yerr=at_snr["polarized_error"], color=style.CYAN)
        axes.plot(names, at_snr["floor"], "_k", ms=24, label="noise alone")
        axes.axhline(paper.RATIO_LOW_SNR, **style.PAPER_LINE, zorder=0, label="the paper's 1.5")
        axes.set(ylabel=RATIO_AXIS, title=f"{snr_label(snr)}, {lambda_label(order)}")
    figure.axes[0].legend(loc="upper left")
    return figure
