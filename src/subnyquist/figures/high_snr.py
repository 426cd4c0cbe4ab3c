"""What makes the ratio rise at high S/N, and what brings it down."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures.ratios import beta_label, lambda_label, mark_paper, ratio_axes, ratio_curve

CONTROLS = {
    "photon": "photon noise",
    "additive": "additive noise",
    "frozen": "seeing frozen within each exposure",
    "frozen_known": "frozen, and the demodulator knows it",
}


def draw(controls: xr.Dataset, snr_ratio: xr.Dataset, chosen_lambda: xr.Dataset) -> Figure:
    figure, axes = ratio_axes(f"At {beta_label(snr_ratio)} and {lambda_label(controls)}")
    mark_paper(axes)
    if "flc_uniform" in snr_ratio["scheme"]:
        usual = snr_ratio.sel(scheme="flc_uniform").reindex(snr=controls["snr"])
        ratio_curve(axes, usual, 0, "the Monte Carlo", ls="--", mfc="white")
    ratio_curve(axes, chosen_lambda.isel(scheme=0), 0, "λ chosen for each S/N, and converged")
    for index, name in enumerate(controls["scheme"].values[1:], 2):
        ratio_curve(axes, controls.sel(scheme=name), index, CONTROLS[name])
    axes.set_ylim(0, None)
    axes.legend(loc="upper left")
    return figure
