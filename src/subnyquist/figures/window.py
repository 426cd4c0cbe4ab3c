"""How fast a change windows can follow, and what they cost in error."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style
from subnyquist.figures.panels import curve, plain_log, slices


def draw(window: xr.Dataset) -> Figure:
    """The response against frequency on the left, and the error against the window on the right."""
    figure = style.new_figure(3.5)
    left, right = figure.subplots(1, 2)
    methods = window["demodulator"].values
    frequency = window["frequency"].values
    fine = np.geomspace(frequency[0] / 1.2, frequency[-1] * 1.2, 200)
    for length, of_length, look in slices(window.isel(demodulator=0), "window"):
        left.plot(fine, np.sinc(fine * length) ** 2, look["color"], lw=0.7, alpha=0.6)
        curve(left, of_length, "response", **look, ls="", label=f"{length:g} s")
    left.set(
        xscale="log",
        xlabel="frequency of the change, f (Hz)",
        ylabel="share of the change that is recovered",
    )
    left.set_title(f"{METHODS[methods[0]].label}; lines: sinc²(fw)", loc="left")
    left.legend(title="window, w")
    plain_log(left.xaxis)

    lines = {frequency[0]: "-"}  # the slowest change, and the fastest if that is another
    lines.setdefault(frequency[-1], "--")
    for index, name in enumerate(methods):
        look = style.series(4 + 2 * index)  # colours that the windows have not taken
        for hertz, line in lines.items():
            errors = window.sel(demodulator=name, frequency=hertz)
            text = f"{METHODS[name].label}, f = {hertz:g} Hz"
            curve(right, errors, "rms", **look, ls=line, label=text)
    right.loglog("window", "floor", data=window, **style.LIMIT_LINE, label="photon floor")
    right.set(xlabel="window, w (s)", ylabel="rms error of Q, U, V in a window / I")
    right.set_ylim(top=2.5 * right.get_ylim()[1])
    right.legend(loc="upper right")
    plain_log(right.xaxis)
    return figure
