"""The line at the foot of a figure that says what was simulated."""

import textwrap

import xarray as xr
from matplotlib.figure import Figure

from subnyquist.figures import style
from subnyquist.physics.labels import timing_label

CHARACTER_WIDTH = 0.54
"""In units of the font's size."""


def state_conditions(figure: Figure, summary: xr.Dataset) -> None:
    """The summary's clock, and its attribute `conditions` if it has one."""
    parts = [timing_label(summary.attrs), summary.attrs.get("conditions")]
    if any(parts):
        footnote(figure, "; ".join(filter(None, parts)))


def footnote(figure: Figure, text: str) -> None:
    """Put `text` under all that has been drawn. It is never read as mathematics."""
    note = figure.supxlabel("", x=0.01, ha="left", size="small", color=style.GREY, parse_math=False)
    size, (width, height) = float(note.get_fontsize()) / 72, figure.get_size_inches()
    lines = textwrap.wrap(text, int(width / (CHARACTER_WIDTH * size)))
    note.set_text("\n".join(lines))
    figure.set_size_inches(width, height + 1.4 * size * len(lines))
