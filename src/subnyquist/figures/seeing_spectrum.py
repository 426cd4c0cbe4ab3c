"""The seeing's spectrum, and two realisations."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style


def draw(seeing_spectrum: xr.Dataset) -> Figure:
    """The mean spectrum beside the assumed one on the left, and the series on the right."""
    figure = style.new_figure(2.8)
    left, right = figure.subplots(1, 2)
    frequency = seeing_spectrum["frequency"].values
    # A series whose samples are held for several steps has frequencies with no power at all.
    has_power = seeing_spectrum["model_power"] > 1e-12 * seeing_spectrum["model_power"].max()
    mean = seeing_spectrum["power"].where(has_power)
    model = seeing_spectrum["model_power"].where(has_power).values
    left.loglog(frequency, mean, style.LIGHT, lw=2.5, label="mean of the realisations")
    left.loglog(frequency, model, style.INDIGO, label="assumed spectrum")
    middle = len(frequency) // 8
    guide = frequency[len(frequency) // 100 :]
    lifted = 6 * np.nanmax(model[middle:])  # clear of the spectrum
    rule = lifted * (frequency[middle] / guide) ** 2
    left.loglog(guide, rule, **style.PAPER_LINE, label="$f^{-2}$, the paper's rule")
    left.set(xlabel="frequency (Hz)", ylabel="power (1/Hz)")
    left.legend()

    right.set_prop_cycle(color=style.SERIES_COLOURS)
    names = ["realisation 1", "realisation 2"]
    right.plot(seeing_spectrum["time"], seeing_spectrum["realisation"].T, lw=0.8, label=names)
    right.set(xlabel="time (s)", ylabel="seeing $N(t)$ (unit variance)", xmargin=0, ymargin=0.2)
    right.legend(ncols=2, loc="upper center")
    return figure
