"""What makes the ratio rise at high S/N, and what brings it down."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import beta_label, curve, lambda_label, mark_paper, ratio_axes

CONTROLS = {
    "photon": "photon noise",
    "additive": "additive noise",
    "frozen": "seeing frozen within each exposure",
    "frozen_known": "frozen, and the demodulator knows it",
}


def draw(controls: xr.Dataset, snr_ratio: xr.Dataset, chosen_lambda: xr.Dataset) -> Figure:
    """The paper's scheme as the Monte Carlo ran it, with the best λ, and under each control."""
    figure, axes = ratio_axes(f"At {beta_label(snr_ratio)} and {lambda_label(controls)}")
    mark_paper(axes)
    if "flc_uniform" in snr_ratio["scheme"]:
        usual = snr_ratio.sel(scheme="flc_uniform").reindex(snr=controls["snr"])
        curve(axes, usual, **style.series(0), ls="--", mfc="white", label="the Monte Carlo")
    text = "λ chosen for each S/N, and converged"
    curve(axes, chosen_lambda.isel(scheme=0), **style.series(0), label=text)
    for index, name in enumerate(controls["scheme"].values[1:], 2):
        curve(axes, controls.sel(scheme=name), **style.series(index), label=CONTROLS[name])
    axes.set_ylim(0)
    axes.legend(loc="upper left")
    return figure
