"""The ratio to ideal on a scene, against image motion and against S/N."""

import textwrap

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import (
    PHOTON_FLOOR,
    Spelling,
    curve,
    legend_above,
    method_look,
    only_ticks,
    plain_log,
    slices,
)
from subnyquist.physics.labels import label, scientific


def draw(scene: xr.Dataset) -> Figure:
    """A column for each scheme. The upper row varies the motion, and the lower row the S/N."""
    schemes = scene["scheme"].values
    figure = style.new_figure(5.2, max(style.PAGE_WIDTH, 1.1 * len(schemes)))
    grid = figure.subplots(2, len(schemes), sharey=True, squeeze=False)
    for (upper, lower), scheme in zip(grid.T, schemes, strict=True):
        of_scheme = scene.sel(scheme=scheme)
        _sweep(upper, of_scheme.sel(snr=scene.standard_snr), "motion", "{:g}".format)
        _sweep(lower, of_scheme.sel(motion=scene.standard_motion), "snr", scientific)
        upper.set_title(textwrap.fill(label(scheme), 17), size="small")
        upper.set_xlabel("motion (″)")
        lower.set_xlabel("S/N")
    for axes in grid[:, 0]:
        axes.set(ylabel="rms error of Q, U, V / ideal", ylim=(1, None))
    plain_log(upper.yaxis)
    legend_above(figure, 6)
    return figure


def _sweep(axes: Axes, ratios: xr.Dataset, varied: str, spell: Spelling) -> None:
    """Draw each pipeline's ratio against those values of the dimension `varied` that were run."""
    ratios = ratios.dropna(varied, how="all", subset=["ratio"])
    for name, of_pipeline, _ in slices(ratios, "pipeline"):
        curve(axes, of_pipeline, "ratio", **method_look(name), lw=1)
    axes.axhline(PHOTON_FLOOR, **style.LIMIT_LINE, label="photon floor")
    axes.loglog()
    only_ticks(axes, ratios[varied].values, spell)
