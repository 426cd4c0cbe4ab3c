"""The ratio curves of several studies, one over the other."""

from collections.abc import Mapping

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.axes import as_text, plain_log
from subnyquist.physics.labels import label, timing_label

LINES = ("-", "--", ":", "-.")


def draw(curves: Mapping[str, xr.Dataset]) -> Figure:
    """`curves` has each study's `snr_ratio`, with the schemes to show."""
    count = sum(study.sizes["scheme"] for study in curves.values())
    figure = style.new_figure(3.3 + 0.16 * count, 5.6)
    axes, lines = figure.subplots(), []
    for i, (name, study) in enumerate(curves.items()):
        clock = f" ({timing_label(study.attrs)})" if "duration" in study.attrs else ""
        for j, scheme in enumerate(study["scheme"].values):
            own = study.sel(scheme=scheme)
            line = axes.errorbar(
                own["snr"] * 1.02 ** (i - len(curves) / 2),
                own["polarized"],
                own["polarized_error"],
                **style.series(i) | {"marker": style.series(i + j)["marker"]},
                ls=LINES[j % len(LINES)],
            )
            lines.append((line, as_text(f"{name}: {label(scheme)}{clock}")))
    level = axes.axhline(paper.RATIO_LOW_SNR, **style.PAPER_LINE)
    axes.axhline(paper.RATIO_HIGH_SNR, **style.PAPER_LINE)
    axes.set(xscale="log", yscale="log", xlabel="S/N of one exposure")
    axes.set_ylabel(f"{style.RATIO_LABEL} (Q, U, V), sparse method")
    plain_log(axes.yaxis, (1, 1.5, 2, 3, 5, 7))
    handles, texts = zip(*lines, (level, "the paper: 1.5, rising to 3"), strict=True)
    figure.legend(handles, texts, loc="outside lower left")
    return figure
