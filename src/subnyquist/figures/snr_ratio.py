"""The paper's last figure, like for like: the ratio to ideal against S/N, beside its values."""

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.panels import (
    as_text,
    beta_label,
    curve,
    lambda_label,
    mark_paper,
    mark_photon_floor,
    ratio_axes,
)
from subnyquist.physics.labels import label, main_scheme


def draw(snr_ratio: xr.Dataset, controls: xr.Dataset) -> Figure:
    """The study's curves from `snr_ratio`, and from `controls` the points at the program's β."""
    shown = main_scheme(snr_ratio["scheme"].values.tolist())
    of_scheme = snr_ratio.sel(scheme=shown)
    other = "" if shown == "flc_uniform" else f"; {as_text(label(shown))}"

    figure, axes = ratio_axes(f"The paper's method at {lambda_label(snr_ratio)}")
    mark_paper(axes)
    text = "Q, U, V like for like, at its program's β"
    if not controls.attrs.get("like_for_like", True):
        text = "Q, U, V at the controls' β; not as its program ran"
    curve(axes, controls.sel(scheme="program_beta"), **style.series(1), ls="none", ms=6, label=text)
    text = f"Q, U, V at {beta_label(snr_ratio)}{other}"
    curve(axes, of_scheme, **style.series(0), lw=0.9, label=text)
    colour = style.STOKES_COLOURS["I"]
    curve(axes, of_scheme.sel(component="I"), "ratio", color=colour, marker="o", label="I")
    mark_photon_floor(axes, "photon floor of Q, U, V")
    axes.set(ylim=(0, None), ylabel="uncertainty / ideal")
    axes.legend(loc="upper left", fontsize="medium")
    return figure
