"""How much of the seeing is recovered at each frequency."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.axes import plain_log, snr_label
from subnyquist.physics.labels import scientific


def draw(coherence: xr.Dataset) -> Figure:
    """A curve against frequency for each S/N, with the camera's limit and the paper's claim."""
    figure = style.new_figure(3.0, 4.8)
    axes = figure.subplots()
    for i, snr in enumerate(coherence["snr"].values):
        axes.semilogx(
            coherence["frequency"],
            coherence["coherence"].sel(snr=snr),
            color=style.series(i)["color"],
            lw=1,
            label=f"{snr_label(snr)}, λ = {scientific(float(coherence['threshold'][i]))}",
        )
    axes.axvline(
        coherence.attrs["camera_nyquist"],
        **style.LIMIT_LINE,
        label="the camera's Nyquist frequency",
    )
    axes.axvline(
        float(coherence["frequency"][-1]),
        **style.PAPER_LINE,
        label="the paper: recovered up to here",
    )
    axes.set(xlabel="frequency (Hz)", ylabel="squared coherence with the truth", ylim=(0, 1.03))
    plain_log(axes.xaxis)
    axes.legend(loc="lower left")
    return figure
