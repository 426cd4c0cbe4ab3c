"""The seeing's spectrum, and two realisations."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style


def draw(seeing_spectrum: xr.Dataset) -> Figure:
    """The mean spectrum beside the assumed one on the left, and the series on the right."""
    data = seeing_spectrum
    figure = style.new_figure(2.8)
    left, right = figure.subplots(1, 2)
    frequency = data["frequency"].values
    model = data["model_power"].values
    left.loglog(
        frequency, data["power"], color=style.LIGHT, lw=2.5, label="mean of the realisations"
    )
    left.loglog(frequency, model, color=style.SERIES_COLOURS[0], label="assumed spectrum")
    middle = len(frequency) // 8
    guide = frequency[len(frequency) // 100 :]
    left.loglog(
        guide,
        6 * model[middle] * (guide / frequency[middle]) ** -2,
        **style.PAPER_LINE,
        label="$f^{-2}$, the paper's rule",
    )
    left.set(xlabel="frequency (Hz)", ylabel="power (1/Hz)")
    left.legend()
    for i, realisation in enumerate(data["realisation"].values):
        right.plot(
            data["time"],
            realisation,
            color=style.SERIES_COLOURS[i],
            lw=0.8,
            label=f"realisation {i + 1}",
        )
    right.set(xlabel="time (s)", ylabel="seeing $N(t)$ (unit variance)")
    right.margins(x=0, y=0.2)
    right.legend(ncols=2, loc="upper center")
    return figure
