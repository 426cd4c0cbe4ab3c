"""The ratio against how long a state is held."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.axes import plain_log, snr_label
from subnyquist.figures.ratios import lambda_label


def draw(dwell: xr.Dataset, order: xr.Dataset) -> Figure:
    """Independent states from `dwell`, and the paper's chain from `order`, at its own dwell."""
    figure = style.new_figure(3.3, 4.8)
    axes = figure.subplots()
    steps = dwell["scheme"].values.astype(int)
    per_exposure = dwell.attrs["per_exposure"]
    for i, snr in enumerate(dwell["snr"].values):
        at_snr = dwell.sel(snr=snr)
        axes.errorbar(
            steps,
            at_snr["polarized"],
            at_snr["polarized_error"],
            **style.series(i),
            label=f"independent states, {snr_label(snr)}",
        )
    chain = order.sel(scheme="flc_uniform")
    for i, snr in enumerate(order["snr"].values, dwell.sizes["snr"]):
        at_snr = chain.sel(snr=[snr])
        text = f"chain order (the paper's), {snr_label(snr)}"
        point = chain["effective_dwell"], at_snr["polarized"], at_snr["polarized_error"]
        axes.errorbar(*point, **style.series(i), ms=8, ls="none", label=text)
    held = np.geomspace(1, max(steps.max(), per_exposure), 100)
    limit = np.sqrt(1.5 * np.maximum(per_exposure / held, 1))
    axes.plot(held, limit, **style.LIMIT_LINE, label="limit √(3M/2d)")
    axes.axhline(paper.RATIO_LOW_SNR, **style.PAPER_LINE, label="the paper's 1.5")
    axes.set(
        xscale="log",
        xlabel=f"steps for which a state is held, d (an exposure is M = {per_exposure})",
    )
    axes.set(ylabel=f"{style.RATIO_LABEL} (Q, U, V)", ylim=(0, None))
    plain_log(axes.xaxis)
    axes.legend(title=lambda_label(dwell))
    return figure
