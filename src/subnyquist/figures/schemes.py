"""The ratio to ideal against S/N, for each scheme of the Monte Carlo."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import (
    PHOTON_FLOOR,
    as_text,
    curve,
    lambda_label,
    mark_photon_floor,
    plain_log,
    ratio_axes,
    slices,
)
from subnyquist.physics.labels import label


def draw(snr_ratio: xr.Dataset) -> Figure:
    """A curve for each scheme, over the floors that noise alone would leave."""
    figure, axes = ratio_axes(f"The states and their order, at {lambda_label(snr_ratio)}")
    for scheme, of_scheme, look in slices(snr_ratio, "scheme"):
        curve(axes, of_scheme, **look, label=as_text(label(scheme)))
    independent = PHOTON_FLOOR * snr_ratio.per_exposure**0.5
    axes.axhline(independent, **style.PAPER_LINE, label="floor of independent states, √(3M/2)")
    mark_photon_floor(axes, "photon floor")
    axes.set_yscale("log")
    axes.set_ylim(1, 2 * axes.get_ylim()[1])
    plain_log(axes.yaxis)
    axes.legend(loc="upper left")
    return figure
