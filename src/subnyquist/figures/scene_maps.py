"""The true Q, U and V of a scene, and what each method leaves wrong."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from subnyquist.figures import pipelines, style
from subnyquist.physics.labels import label


def draw(scene: xr.Dataset) -> Figure:
    """A row for each of Q, U and V: the true map, and then each method's error."""
    data = scene.isel(component=slice(1, None))
    names = data["pipeline"].values
    rows = data.sizes["component"]
    side = (style.PAGE_WIDTH - 0.6) / (len(names) + 1)
    figure = style.new_figure(1.5 + rows * min(side, 1.8))
    grid = figure.subplots(rows, len(names) + 1, sharex=True, sharey=True)
    truth = 100 * data["truth"]
    residual = 1e4 * data["residual"]
    limits = [float(abs(truth).max()), float(abs(residual).quantile(0.9, ["y", "x"]).max())]
    for row, component in zip(grid, data["component"].values, strict=True):
        maps = [truth, *(residual.sel(pipeline=name) for name in names)]
        images = [
            axes.pcolormesh(
                data["x"],
                data["y"],
                values.sel(component=component).transpose("y", "x"),
                cmap=colormaps["RdBu_r" if i else "PuOr_r"].with_extremes(bad=style.LIGHT),
                clim=np.array([-1, 1]) * limits[min(i, 1)],
                rasterized=True,
            )
            for i, (axes, values) in enumerate(zip(row, maps, strict=True))
        ]
        row[0].set_ylabel(f"{component}\ny (″)")
    for axes in grid.flat:
        axes.set_aspect("equal")
        axes.spines[:].set_visible(True)
    for axes, title in zip(grid[0], ["truth", *map(pipelines.label, names)], strict=True):
        axes.set_title(title.replace(", ", ",\n"))
    for axes in grid[-1]:
        axes.set_xlabel("x (″)")
    below: dict[str, Any] = {"location": "bottom", "pad": 0.02}
    figure.colorbar(images[0], ax=grid[:, 0], label="% of mean I", aspect=8, **below)
    text = "recovered − true, in 10⁻⁴ of the mean I (grey: the border that alignment loses)"
    figure.colorbar(images[1], ax=grid[:, 1:], label=text, aspect=42, extend="both", **below)
    figure.suptitle(f"One realisation; {label(scene['scheme'][0].item())}", size="medium")
    return figure
