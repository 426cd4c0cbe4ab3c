"""The look that all figures share, sized for a journal page."""

import textwrap
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.files.atomic import replacing
from subnyquist.files.formats import FIGURE_SIGNATURE
from subnyquist.physics.labels import timing_label

PAGE_WIDTH = 7.2
"""Inches: two journal columns."""

# Okabe and Ito's colour-blind-safe palette for the Stokes parameters; nothing else uses these.
STOKES_COLOURS = {"I": "#000000", "Q": "#0072B2", "U": "#D55E00", "V": "#009E73"}
# From Paul Tol's muted palette, for schemes, methods and S/N.
INDIGO = "#332288"
ROSE = "#CC6677"
OLIVE = "#999933"
CYAN = "#88CCEE"
PURPLE = "#AA4499"
WINE = "#882255"
SAND = "#DDCC77"
SERIES_COLOURS = (INDIGO, ROSE, OLIVE, CYAN, PURPLE, WINE, SAND)
SERIES_MARKERS = "os^DvPX"
GREY = "#666666"
LIGHT = "#BBBBBB"
HIGHLIGHT = "#FFF3C4"

PAPER_LINE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.9}
LIMIT_LINE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1.0}
CHARACTERS = 130
"""So many fit into an inch, at a font size of one point."""


def series(index: int) -> dict[str, Any]:
    """The colour and the marker of a figure's curve number `index`."""
    index %= len(SERIES_COLOURS)
    return {"color": SERIES_COLOURS[index], "marker": SERIES_MARKERS[index]}


def styled(*, dpi: int = 150, font_size: float = 8.5) -> AbstractContextManager:
    """Draw and save inside this. It starts from Matplotlib's defaults, not the user's."""
    look = {
        "savefig.dpi": dpi,
        "font.size": font_size,
        "axes.titlesize": "medium",
        "figure.titlesize": "medium",
        "figure.labelsize": "medium",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "legend.fontsize": "small",
        "lines.linewidth": 1.2,
        "lines.markersize": 3.8,
        "errorbar.capsize": 1.5,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }
    return matplotlib.style.context(look, after_reset=True)


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def render(figure: Figure, path: Path, kind: str, note: str = "") -> None:
    """The `note` goes into the file's metadata."""
    engine = figure.get_layout_engine()
    if engine:  # lay it out once, for every format
        engine.execute(figure)
        figure.set_layout_engine(None)
    note = f"{FIGURE_SIGNATURE} {note}".strip()
    metadata = {"CreationDate": None, "Subject": note} if kind == "pdf" else {"Description": note}
    figure.savefig(path, format=kind, metadata=metadata)


def save(figure: Figure, path: Path, note: str = "") -> None:
    with replacing(path) as part:
        render(figure, part, path.suffix[1:].lower(), note)


def state_conditions(figure: Figure, summary: xr.Dataset) -> None:
    """The summary's clock and its attribute `conditions`. They are never read as mathematics."""
    text = "; ".join(filter(None, [timing_label(summary.attrs), summary.attrs.get("conditions")]))
    note = figure.supxlabel("", x=0.01, ha="left", size="small", color=GREY, parse_math=False)
    width = CHARACTERS * figure.get_figwidth() / float(note.get_fontsize())
    note.set_text(textwrap.fill(text, int(width)))
