"""Where FLC states fall when the two angles are drawn uniformly."""

import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.marginals import draw_marginals, element_label


def draw(distributions: xr.Dataset) -> Figure:
    """The density of each of M2, M3 and M4 above, and the joint density of each pair below."""
    data = distributions.sel(scheme="flc_naive")
    figure = style.new_figure(4.0)
    top, bottom = figure.subplots(2, 3, height_ratios=(1, 1.1))
    draw_marginals(top, data, "naive FLC")
    for axes in top:
        axes.set_ylim(0, 1.1 * float(data["density"].max()))
    top[0].set_ylabel("probability density")
    top[2].legend(loc="upper center")
    joint = data["joint_density"].where(data["joint_density"] > 0)
    norm = LogNorm(float(joint.quantile(0.02)), float(joint.max()))
    for axes, pair in zip(bottom, data["pair"].values, strict=True):
        image = axes.imshow(
            joint.sel(pair=pair),
            origin="lower",
            extent=(-1, 1, -1, 1),
            norm=norm,
            cmap="cividis",
        )
        x, y = map(element_label, pair.split())
        axes.set(xlabel=x, ylabel=y, xticks=[-1, -0.5, 0, 0.5, 1], yticks=[-1, 0, 1])
    figure.colorbar(image, ax=bottom, label="joint density", pad=0.02)
    return figure
