"""The panel that both figures of modulator states are made of."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subnyquist.figures import style


def element_label(element: str) -> str:
    return f"$M_{element[1]}$"


def draw_marginals(row: list[Axes], scheme: xr.Dataset, name: str) -> None:
    """M2, M3 and M4, in the colours of the Q, U and V that they multiply."""
    edges = np.linspace(-1, 1, scheme.sizes["value"] + 1)
    for axes, element, component in zip(row, scheme["element"].values, "QUV", strict=True):
        marginal = scheme.sel(element=element)
        colour = style.STOKES_COLOURS[component]
        axes.stairs(marginal["density"], edges, fill=True, color=colour, alpha=0.45, label=name)
        axes.errorbar(
            marginal["value"],
            marginal["density"],
            marginal["density_error"],
            fmt="none",
            color=colour,
            lw=0.8,
            capsize=0,
        )
        axes.axhline(0.5, **style.PAPER_LINE, label="flat")
        axes.set(xlabel=element_label(element), xlim=(-1, 1), xticks=[-1, -0.5, 0, 0.5, 1])
