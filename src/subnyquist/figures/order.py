"""Naive against uniform sampling, at the same order."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.axes import snr_label
from subnyquist.figures.ratios import lambda_label
from subnyquist.physics.labels import label


def draw(order: xr.Dataset) -> Figure:
    """A panel for each S/N, with a bar for each scheme and a mark at what the noise alone gives."""
    figure = style.new_figure(0.6 + 2.6 * order.sizes["snr"], 5.4)
    column = figure.subplots(order.sizes["snr"], 1, squeeze=False)[:, 0]
    names = [
        label(scheme).replace(", ", ",\n").replace(" (", "\n(") for scheme in order["scheme"].values
    ]
    for axes, snr in zip(column, order["snr"].values, strict=True):
        at_snr = order.sel(snr=snr)
        axes.bar(
            names,
            at_snr["polarized"],
            0.6,
            yerr=at_snr["polarized_error"],
            color=style.SERIES_COLOURS[3],
        )
        axes.plot(names, at_snr["floor"], "_", color="black", ms=24, label="noise alone")
        axes.axhline(paper.RATIO_LOW_SNR, **style.PAPER_LINE, zorder=0, label="the paper's 1.5")
        axes.set_ylabel(f"{style.RATIO_LABEL} (Q, U, V)")
        axes.set_title(f"{snr_label(snr)}, {lambda_label(order)}")
    column[0].legend(loc="upper left")
    return figure
