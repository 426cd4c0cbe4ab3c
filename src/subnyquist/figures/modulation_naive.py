"""Where FLC states fall when the two angles are drawn uniformly."""

import numpy as np
import xarray as xr
from matplotlib.artist import setp
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import element_label, marginals


def draw(distributions: xr.Dataset) -> Figure:
    """The density of each of M2, M3 and M4 above, and the joint density of each pair below."""
    data = distributions.sel(scheme="flc_naive")
    figure = style.new_figure(4.0)
    top, bottom = figure.subplots(2, 3, height_ratios=(1, 1.1))
    marginals(top, data, "naive FLC")
    setp(top, ylim=(0, 1.1 * data["density"].max()))
    top[0].set_ylabel("probability density")
    top[2].legend(loc="upper center")
    joint = data["joint_density"].where(data["joint_density"] > 0)
    norm = LogNorm(float(joint.quantile(0.02)), float(joint.max()))
    for axes, of_pair in zip(bottom, joint, strict=True):
        image = axes.imshow(of_pair, "cividis", norm, origin="lower", extent=(-1, 1, -1, 1))
        x, y = map(element_label, of_pair["pair"].item().split())
        axes.set(xlabel=x, ylabel=y, xticks=np.linspace(-1, 1, 5), yticks=[-1, 0, 1])
    figure.colorbar(image, ax=bottom, label="joint density", pad=0.02)
    return figure
