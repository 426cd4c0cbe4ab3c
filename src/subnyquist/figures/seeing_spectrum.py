"""The seeing's spectrum, and two realisations."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style


def draw(seeing_spectrum: xr.Dataset) -> Figure:
    """The mean spectrum beside the assumed one on the left, and the series on the right."""
    figure = style.new_figure(2.8)
    left, right = figure.subplots(1, 2)
    frequency = seeing_spectrum["frequency"].values
    mean = seeing_spectrum["power"]
    model = seeing_spectrum["model_power"].values
    left.loglog(frequency, mean, style.LIGHT, lw=2.5, label="mean of the realisations")
    left.loglog(frequency, model, style.INDIGO, label="assumed spectrum")
    middle = len(frequency) // 8
    guide = frequency[len(frequency) // 100 :]
    rule = 6 * model[middle] * (frequency[middle] / guide) ** 2  # lifted clear of the spectrum
    left.loglog(guide, rule, **style.PAPER_LINE, label="$f^{-2}$, the paper's rule")
    left.set(xlabel="frequency (Hz)", ylabel="power (1/Hz)")
    left.legend()

    right.set_prop_cycle(color=style.SERIES_COLOURS)
    names = ["realisation 1", "realisation 2"]
    right.plot(seeing_spectrum["time"], seeing_spectrum["realisation"].T, lw=0.8, label=names)
    right.set(xlabel="time (s)", ylabel="seeing $N(t)$ (unit variance)", xmargin=0, ymargin=0.2)
    right.legend(ncols=2, loc="upper center")
    return figure
