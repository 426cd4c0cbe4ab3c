"""The ratio to ideal against S/N: the paper's last figure, and the same for every scheme."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.axes import as_text, marked_level, plain_log
from subnyquist.physics.labels import label, main_scheme


def draw(snr_ratio: xr.Dataset) -> Figure:
    figure = style.new_figure(3.9)
    left, right = figure.subplots(1, 2)
    shown = main_scheme(snr_ratio["scheme"].values.tolist())
    data, snr = snr_ratio.sel(scheme=shown), snr_ratio["snr"].values
    for shift, component in zip((1, 0.96, 1, 1.04), data["component"].values, strict=True):
        own = data.sel(component=component)
        left.errorbar(
            snr * shift,
            own["ratio"],
            own["ratio_error"],
            **style.stokes(component),
            label=component,
        )
    left.axhline(paper.RATIO_LOW_SNR, **style.PAPER_LINE, label="the paper: 1.5, rising to 3")
    left.axhline(paper.RATIO_HIGH_SNR, **style.PAPER_LINE)
    left.axhline(np.sqrt(3 / 2), **style.LIMIT_LINE, label="photon floor: √(3/2); for I, √(1/2)")
    left.axhline(np.sqrt(1 / 2), **style.LIMIT_LINE)
    left.set(xscale="log", xlabel="S/N of one exposure", ylabel=style.RATIO_LABEL)
    left.set_ylim(0, max(left.get_ylim()[1], 3.3))
    papers = "The paper's modulator and demodulator"
    left.set_title(papers if shown == "flc_uniform" else as_text(label(shown)), loc="left")

    for i, scheme in enumerate(snr_ratio["scheme"].values):
        own = snr_ratio.sel(scheme=scheme)
        right.errorbar(
            snr * 1.02 ** (i - 3),
            own["polarized"],
            own["polarized_error"],
            **style.series(i),
            lw=1,
            label=as_text(label(scheme)),
        )
    marked_level(right, np.sqrt(3 / 2), "photon floor", style.LIMIT_LINE)
    limit = np.sqrt(1.5 * snr_ratio.attrs["per_exposure"])
    marked_level(right, limit, "√(3M/2)", style.LIMIT_LINE)
    right.set(
        xscale="log",
        yscale="log",
        xlabel="S/N of one exposure",
        ylabel=f"{style.RATIO_LABEL} (Q, U, V)",
    )
    right.set_ylim(1, None)
    plain_log(right.yaxis, (1, 2, 3, 5))
    right.set_title("Every scheme", loc="left")
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.45, -0.17), "ncols": 2}
    left.legend(**below, columnspacing=1)
    right.legend(**below, fontsize="x-small", columnspacing=0.6, handletextpad=0.4)
    return figure
