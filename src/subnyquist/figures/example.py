"""A Stokes spectrum observed through seeing and recovered."""

import xarray as xr
from matplotlib.artist import setp
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import curve, legend_above


def draw(example: xr.Dataset) -> Figure:
    """A row for each Stokes parameter: its spectrum on the left, and its errors on the right."""
    components = example["component"].values
    figure = style.new_figure(0.7 + 1.4 * len(components))
    grid = figure.subplots(len(components), 2, sharex=True)
    wavelength = example["wavelength"]
    for (left, right), component in zip(grid, components, strict=True):
        spectrum = example.sel(component=component)
        colour = style.STOKES_COLOURS[component]
        bars = {"fmt": ".", "color": colour, "ms": 2.5, "lw": 0.5, "capsize": 0}
        left.plot(wavelength, spectrum["true_stokes"], color=style.LIGHT, lw=2.5, label="true")
        curve(left, spectrum, "stokes", **bars, label="Gaussian, ±1σ")
        left.set_ylabel(component)
        right.axhline(0, color=style.LIGHT, lw=2.5, zorder=0)
        right.errorbar(wavelength, spectrum["residual"], spectrum["stokes_error"], **bars)
        plain = spectrum["linear_residual"]
        right.plot(wavelength, plain, style.PURPLE, lw=0.7, zorder=1, label="plain least squares")
        right.set_ylabel(f"error of {component}")
    for axes in grid.flat:
        axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    setp(grid[-1], xlabel="wavelength (Å)")
    left.ticklabel_format(axis="x", useOffset=False)  # all the panels share this axis
    left.locator_params(axis="x", nbins=4)
    legend_above(figure, 3)
    return figure
