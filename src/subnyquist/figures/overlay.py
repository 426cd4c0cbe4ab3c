"""The ratio curves of several studies, one over the other."""

from collections.abc import Mapping
from itertools import cycle

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import as_text, curve, mark_paper, plain_log, ratio_axes
from subnyquist.physics.labels import label, timing_label

LINES = ("-", "--", ":", "-.")


def draw(curves: Mapping[str, xr.Dataset]) -> Figure:
    """`curves` has each study's `snr_ratio`, with the schemes to show."""
    figure, axes = ratio_axes("The sparse method")
    mark_paper(axes)
    for index, (name, study) in enumerate(curves.items()):
        clock = f" ({timing_label(study.attrs)})" if "duration" in study.attrs else ""
        for scheme, line in zip(study["scheme"].values, cycle(LINES)):
            text = as_text(f"{name}: {label(scheme)}{clock}")
            curve(axes, study.sel(scheme=scheme), **style.series(index), ls=line, label=text)
            figure.set_figheight(figure.get_figheight() + 0.16)
    axes.set_yscale("log")
    plain_log(axes.yaxis)
    figure.legend(loc="outside lower left")
    return figure
