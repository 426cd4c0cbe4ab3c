"""The ratio to ideal against S/N, for each scheme of the Monte Carlo."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.axes import as_text, marked_level, plain_log
from subnyquist.figures.ratios import lambda_label, ratio_axes, ratio_curve
from subnyquist.physics.labels import label


def draw(snr_ratio: xr.Dataset) -> Figure:
    figure, axes = ratio_axes(f"The states and their order, at {lambda_label(snr_ratio)}")
    for index, scheme in enumerate(snr_ratio["scheme"].values):
        ratio_curve(axes, snr_ratio.sel(scheme=scheme), index, as_text(label(scheme)))
    independent = np.sqrt(1.5 * snr_ratio.per_exposure)
    axes.axhline(independent, **style.PAPER_LINE, label="floor of independent states, √(3M/2)")
    marked_level(axes, np.sqrt(3 / 2), "photon floor", style.LIMIT_LINE)
    axes.set_yscale("log")
    axes.set_ylim(1, 2 * axes.get_ylim()[1])
    plain_log(axes.yaxis)
    axes.legend(loc="upper left")
    return figure
