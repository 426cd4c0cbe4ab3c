"""The line at the foot of a figure that says what was simulated."""

import textwrap

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.physics.labels import timing_label

CHARACTERS = 130
"""So many fit into an inch, at a font size of one point."""


def state_conditions(figure: Figure, summary: xr.Dataset) -> None:
    """The summary's clock and its attribute `conditions`. They are never read as mathematics."""
    text = "; ".join(filter(None, [timing_label(summary.attrs), summary.attrs.get("conditions")]))
    note = figure.supxlabel("", x=0.01, ha="left", size="small", color=style.GREY, parse_math=False)
    width = CHARACTERS * figure.get_figwidth() / float(note.get_fontsize())
    note.set_text(textwrap.fill(text, int(width)))
