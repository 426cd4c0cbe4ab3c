"""How fast a change windows can follow, and what they cost in error."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.demodulators.methods import METHODS
from subnyquist.figures import style
from subnyquist.figures.axes import plain_log


def draw(window: xr.Dataset) -> Figure:
    """The response against frequency on the left, and the error against the window on the right."""
    figure = style.new_figure(3.5)
    left, right = figure.subplots(1, 2)
    first = window.isel(demodulator=0)
    frequency = window["frequency"].values
    fine = np.geomspace(frequency[0] / 1.2, frequency[-1] * 1.2, 200)
    for i, length in enumerate(window["window"].values):
        curve = first.sel(window=length)
        look = style.series(i)
        left.plot(fine, np.sinc(fine * length) ** 2, color=look["color"], lw=0.7, alpha=0.6)
        left.errorbar(
            frequency,
            curve["response"],
            curve["response_error"],
            **look,
            ls="",
            label=f"{length:g} s",
        )
    left.set(xscale="log", xlabel="frequency of the change, f (Hz)")
    left.set_ylabel("share of the change that is recovered")
    left.set_title(f"{METHODS[first['demodulator'].item()].label}; lines: sinc²(fw)", loc="left")
    left.legend(title="window, w")
    plain_log(left.xaxis)

    for i, name in enumerate(window["demodulator"].values):
        for end, line in ((0, "-"), (-1, "--"))[: len(frequency)]:
            curve = window.sel(demodulator=name).isel(frequency=end)
            right.errorbar(
                curve["window"],
                curve["rms"],
                curve["rms_error"],
                **style.series(4 + 2 * i),
                ls=line,
                label=f"{METHODS[name].label}, f = {frequency[end]:g} Hz",
            )
    right.plot(window["window"], window["floor"], **style.LIMIT_LINE, label="photon floor")
    right.set(xscale="log", yscale="log", xlabel="window, w (s)")
    right.set_ylabel("rms error of Q, U, V in a window / I")
    right.set_ylim(None, 2.5 * right.get_ylim()[1])
    right.legend(loc="upper right")
    plain_log(right.xaxis)
    return figure
