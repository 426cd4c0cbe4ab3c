"""The true Q, U and V of a scene, and what each method leaves wrong."""

import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import setp
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import method_look
from subnyquist.physics.labels import label


def draw(scene: xr.Dataset) -> Figure:
    """A row for each of Q, U and V: the true map, and then each method's error."""
    data = scene.drop_sel(component="I")
    titles = ["truth", *(method_look(name)["label"] for name in data["pipeline"].values)]
    rows = data.sizes["component"]
    side = (style.PAGE_WIDTH - 0.6) / len(titles)
    figure = style.new_figure(1.5 + rows * min(side, 1.8))
    grid = figure.subplots(rows, len(titles), sharex=True, sharey=True)

    truth = 100 * data["truth"]
    image = _maps(grid[:, 0], truth, "PuOr_r", abs(truth).max())
    figure.colorbar(
        image, ax=grid[:, 0], label="% of mean I", aspect=8, location="bottom", pad=0.02
    )

    residual = 1e4 * data["residual"]
    limit = abs(residual).quantile(0.9, ["y", "x"]).max()
    for column, of_pipeline in zip(grid.T[1:], residual, strict=True):
        image = _maps(column, of_pipeline, "RdBu_r", limit)
    text = "recovered − true, in 10⁻⁴ of the mean I (grey: the border that alignment loses)"
    figure.colorbar(
        image, ax=grid[:, 1:], label=text, aspect=42, extend="both", location="bottom", pad=0.02
    )

    for axes, component in zip(grid[:, 0], data["component"].values, strict=True):
        axes.set_ylabel(f"{component}\ny (″)")
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title.replace(", ", ",\n"))
    setp(grid[-1], xlabel="x (″)")
    figure.suptitle(f"One realisation; {label(scene['scheme'].item(0))}")
    return figure


def _maps(column: list[Axes], maps: xr.DataArray, colours: str, limit: xr.DataArray) -> QuadMesh:
    """Draw each component of `maps` in its panel, on a scale of ±`limit`."""
    cmap = colormaps[colours].with_extremes(bad=style.LIGHT)
    for axes, values in zip(column, maps.transpose("component", "y", "x"), strict=True):
        image = axes.pcolormesh(
            maps["x"], maps["y"], values, cmap=cmap, clim=(-limit, limit), rasterized=True
        )
        axes.set_aspect("equal")
        axes.spines[:].set_visible(True)
    return image
