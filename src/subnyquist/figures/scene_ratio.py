"""The ratio to ideal on a scene, against image motion and against S/N."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import pipelines, style
from subnyquist.figures.axes import legend_above, only_ticks, plain_log
from subnyquist.physics.labels import label, scientific


def draw(scene: xr.Dataset) -> Figure:
    """A column for each scheme. The upper row varies the motion, and the lower row the S/N."""
    schemes = scene["scheme"].values
    figure = style.new_figure(5.2, max(style.PAGE_WIDTH, 1.1 * len(schemes)))
    grid = figure.subplots(2, len(schemes), sharey=True, squeeze=False)
    sweeps = (
        ("motion", {"snr": scene.attrs["standard_snr"]}, "motion (″)", "{:g}".format),
        ("snr", {"motion": scene.attrs["standard_motion"]}, "S/N", scientific),
    )
    for row, (varied, fixed, text, spell) in zip(grid, sweeps, strict=True):
        values = scene["ratio"].sel(fixed).dropna(varied, how="all")[varied].values
        for axes, scheme in zip(row, schemes, strict=True):
            for name in scene["pipeline"].values:
                curve = scene.sel(fixed | {"scheme": scheme, "pipeline": name, varied: values})
                axes.errorbar(
                    values,
                    curve["ratio"],
                    curve["ratio_error"],
                    **pipelines.look(name),
                    lw=1,
                    label=pipelines.label(name),
                )
            axes.axhline(np.sqrt(3 / 2), **style.LIMIT_LINE, label="photon floor")
            axes.set(xscale="log", yscale="log", xlabel=text)
            only_ticks(axes, values, spell)
        row[0].set_ylabel("rms error of Q, U, V / ideal")
    for axes, scheme in zip(grid[0], schemes, strict=True):
        axes.set_title(textwrap.fill(label(scheme), 17), size="small")
    grid[0, 0].set_ylim(1, None)
    plain_log(grid[0, 0].yaxis)
    legend_above(grid[0, 0], 6)
    return figure
