"""The ratio to ideal against the setting that was varied, with a panel for each S/N."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style
from subnyquist.figures.axes import as_text, legend_above, only_ticks, plain_log, snr_label
from subnyquist.physics.labels import label


def draw(vary: xr.Dataset) -> Figure:
    """A curve for each scheme and method, against the setting's values."""
    figure = style.new_figure(3.7)
    panels = figure.subplots(1, vary.sizes["snr"], sharey=True, squeeze=False)[0]
    values = vary["value"].values
    unit = vary["value"].units
    curves = list(product(enumerate(vary["scheme"].values), vary["demodulator"].values))
    for axes, snr in zip(panels, vary["snr"].values, strict=True):
        for (index, scheme), method in curves:
            curve = vary.sel(snr=snr, scheme=scheme, demodulator=method)
            look = style.series(index) | style.method_line(method)
            text = f"{as_text(label(scheme))}: {METHODS[method].label}"
            axes.errorbar(values, curve["polarized"], curve["polarized_error"], **look, label=text)
        axes.axhline(np.sqrt(3 / 2), **style.LIMIT_LINE, label="photon floor")
        axes.set(xscale="log" if values.min() > 0 else "linear", yscale="log")
        axes.set_title(f"{snr_label(snr)} in {1e3 * vary.exposure_time:g} ms")
        axes.set_xlabel(vary.key if unit == "1" else f"{vary.key} ({unit})")
        only_ticks(axes, values)
    panels[0].set_ylabel(f"{style.RATIO_LABEL} (Q, U, V)")
    plain_log(panels[0].yaxis)
    legend_above(panels[0], 2)
    return figure
