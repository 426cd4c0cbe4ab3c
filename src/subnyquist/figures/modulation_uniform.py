"""Where the states fall when the settings are drawn by solid angle."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import legend_above, marginals


def draw(distributions: xr.Dataset) -> Figure:
    """A row for the FLC and one for the LCVR, with the density of each of M2, M3 and M4."""
    figure = style.new_figure(3.9)
    rows = figure.subplots(2, 3, sharey=True)
    edges = np.linspace(-1, 1, distributions.sizes["value"] + 1)
    for row, optics in zip(rows, ("flc", "lcvr"), strict=True):
        marginals(row, distributions.sel(scheme=f"{optics}_uniform"), "chain order, as played")
        thinned = distributions["density"].sel(scheme=f"{optics}_independent")
        for axes, density in zip(row, thinned, strict=True):
            axes.stairs(density, edges, baseline=None, color="black", label="thinned chain")
        row[0].set_ylabel(f"{optics.upper()}\nprobability density")
    axes.set_ylim(0)
    legend_above(figure, 3)
    return figure
