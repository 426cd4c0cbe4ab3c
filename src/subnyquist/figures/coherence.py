"""How much of the seeing is recovered at each frequency."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.core import paper
from subnyquist.figures import style
from subnyquist.figures.panels import lambda_label, plain_log, slices, snr_label


def draw(coherence: xr.Dataset) -> Figure:
    """A curve against frequency for each S/N, with the camera's limit and the paper's claim."""
    figure = style.new_figure(3.0, 4.8)
    axes = figure.subplots()
    frequency = coherence["frequency"].values
    for snr, at_snr, look in slices(coherence, "snr"):
        text = f"{snr_label(snr)}, {lambda_label(at_snr)}"
        axes.semilogx(frequency, at_snr["coherence"], color=look["color"], lw=1, label=text)
    axes.axvline(
        coherence.camera_nyquist, **style.LIMIT_LINE, label="the camera's Nyquist frequency"
    )
    axes.axvline(
        paper.HIGHEST_FREQUENCY, **style.PAPER_LINE, label="the paper: recovered up to here"
    )
    axes.set(xlabel="frequency (Hz)", ylabel="squared coherence with the truth", ylim=(0, 1.03))
    plain_log(axes.xaxis)
    axes.legend(loc="lower left")
    return figure
