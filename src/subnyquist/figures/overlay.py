"""The ratio curves of several studies, one over the other."""

from collections.abc import Mapping

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures.axes import as_text, plain_log
from subnyquist.figures.ratios import mark_paper, ratio_axes, ratio_curve
from subnyquist.physics.labels import label, timing_label

LINES = ("-", "--", ":", "-.")


def draw(curves: Mapping[str, xr.Dataset]) -> Figure:
    """`curves` has each study's `snr_ratio`, with the schemes to show."""
    figure, axes = ratio_axes("The sparse method")
    mark_paper(axes)
    for i, (name, study) in enumerate(curves.items()):
        clock = f" ({timing_label(study.attrs)})" if "duration" in study.attrs else ""
        for j, scheme in enumerate(study["scheme"].values):
            text = as_text(f"{name}: {label(scheme)}{clock}")
            ratio_curve(axes, study.sel(scheme=scheme), i, text, ls=LINES[j % len(LINES)])
            figure.set_figheight(figure.get_figheight() + 0.16)
    axes.set_yscale("log")
    plain_log(axes.yaxis)
    figure.legend(loc="outside lower left")
    return figure
