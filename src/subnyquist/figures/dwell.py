"""The ratio against how long a state is held."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.panels import (
    PHOTON_FLOOR,
    RATIO_AXIS,
    curve,
    lambda_label,
    plain_log,
    slices,
    snr_label,
)


def draw(dwell: xr.Dataset, order: xr.Dataset) -> Figure:
    """Independent states from `dwell`, and the paper's chain from `order`, at its own dwell."""
    figure = style.new_figure(3.3, 4.8)
    axes = figure.subplots()
    steps = dwell["scheme"].values.astype(int)  # each case is named after its dwell
    for snr, at_snr, look in slices(dwell.assign_coords(scheme=steps), "snr"):
        curve(axes, at_snr, **look, label=f"independent states, {snr_label(snr)}")

    chain = order.sel(scheme=["flc_uniform"]).swap_dims(scheme="effective_dwell")
    for index, snr in enumerate(order["snr"].values, dwell.sizes["snr"]):
        text = f"chain order (the paper's), {snr_label(snr)}"
        curve(axes, chain.sel(snr=snr), **style.series(index), ms=8, ls="none", label=text)

    per_exposure = dwell.per_exposure
    held = np.geomspace(1, max(*steps, per_exposure), 100)
    limit = PHOTON_FLOOR * np.sqrt(np.maximum(per_exposure / held, 1))
    axes.semilogx(held, limit, **style.LIMIT_LINE, label="limit √(3M/2d)")
    axes.axhline(paper.RATIO_LOW_SNR, **style.PAPER_LINE, label="the paper's 1.5")
    text = f"steps for which a state is held, d (an exposure is M = {per_exposure})"
    axes.set(xlabel=text, ylabel=RATIO_AXIS, ylim=(0, None))
    plain_log(axes.xaxis)
    axes.legend(title=lambda_label(dwell))
    return figure
