"""The paper's last figure, like for like: the ratio to ideal against S/N, beside its values."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.figures.axes import as_text, marked_level
from subnyquist.figures.ratios import beta_label, lambda_label, mark_paper, ratio_axes, ratio_curve
from subnyquist.physics.labels import label, main_scheme


def draw(snr_ratio: xr.Dataset, controls: xr.Dataset) -> Figure:
    """The study's curves from `snr_ratio`, and from `controls` the points at the program's β."""
    shown = main_scheme(snr_ratio["scheme"].values.tolist())
    of_scheme = snr_ratio.sel(scheme=shown)
    intensity = of_scheme.sel(component="I")
    other = "" if shown == "flc_uniform" else f"; {as_text(label(shown))}"

    figure, axes = ratio_axes(f"The paper's method at {lambda_label(snr_ratio)}")
    mark_paper(axes)
    alike = controls.sel(scheme="program_beta")
    ratio_curve(axes, alike, 1, "Q, U, V like for like, at its program's β", ls="none", ms=6)
    ratio_curve(axes, of_scheme, 0, f"Q, U, V at {beta_label(snr_ratio)}{other}", lw=0.9)
    axes.errorbar(
        of_scheme["snr"],
        intensity["ratio"],
        intensity["ratio_error"],
        **style.stokes("I"),
        label="I",
    )
    marked_level(axes, np.sqrt(3 / 2), "photon floor of Q, U, V", style.LIMIT_LINE)
    axes.set(ylim=(0, None), ylabel=style.RATIO_LABEL)
    axes.legend(loc="upper left", fontsize="medium")
    return figure
