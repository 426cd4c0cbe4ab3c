"""A Stokes spectrum observed through seeing and recovered."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style


def draw(example: xr.Dataset) -> Figure:
    """A row for each Stokes parameter: its spectrum on the left, and its errors on the right."""
    figure = style.new_figure(0.7 + 1.4 * example.sizes["component"])
    grid = figure.subplots(example.sizes["component"], 2, sharex=True)
    wavelength = example["wavelength"].values
    for (left, right), component in zip(grid, example["component"].values, strict=True):
        spectrum = example.sel(component=component)
        colour = style.STOKES_COLOURS[component]
        bars = {"fmt": ".", "color": colour, "ms": 2.5, "lw": 0.5, "capsize": 0}
        left.plot(wavelength, spectrum["true_stokes"], color=style.LIGHT, lw=2.5, label="true")
        left.errorbar(
            wavelength, spectrum["stokes"], spectrum["stokes_error"], **bars, label="Gaussian, ±1σ"
        )
        left.set_ylabel(component)
        right.axhline(0, color=style.LIGHT, lw=2.5, zorder=0)
        right.errorbar(wavelength, spectrum["residual"], spectrum["stokes_error"], **bars)
        right.plot(
            wavelength,
            spectrum["linear_residual"],
            color=style.SERIES_COLOURS[4],
            lw=0.7,
            zorder=1,
            label="plain least squares",
        )
        right.set_ylabel(f"error of {component}")
    for axes in grid.flat:
        axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    for axes in grid[-1]:
        axes.set_xlabel("wavelength (Å)")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=4)
    handles = grid[0, 0].get_legend_handles_labels()[0] + grid[0, 1].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside upper center", ncols=3)
    return figure
