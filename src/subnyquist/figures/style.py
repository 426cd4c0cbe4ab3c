"""The look that all figures share, sized for a journal page."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

from subnyquist.files.atomic import replacing
from subnyquist.files.formats import FIGURE_SIGNATURE
from subnyquist.physics.labels import timing_label

PAGE_WIDTH = 7.2
"""Inches: two journal columns."""

# Okabe and Ito's colour-blind-safe palette for the Stokes parameters; nothing else uses these.
STOKES_COLOURS = {"I": "#000000", "Q": "#0072B2", "U": "#D55E00", "V": "#009E73"}
STOKES_MARKERS = {"I": "o", "Q": "s", "U": "^", "V": "D"}
# From Paul Tol's muted palette, for schemes, methods and S/N.
SERIES_COLOURS = ("#332288", "#CC6677", "#999933", "#88CCEE", "#AA4499", "#882255", "#DDCC77")
SERIES_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY, LIGHT = "#666666", "#BBBBBB"

PAPER_LINE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.9}
PAPER_MARK: dict[str, Any] = {"color": "#E69F00", "marker": "*", "ms": 11, "linestyle": "none"}
LIMIT_LINE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1.0}
RATIO_LABEL = "uncertainty / ideal"


def series(index: int) -> dict[str, Any]:
    index %= len(SERIES_COLOURS)
    return {"color": SERIES_COLOURS[index], "marker": SERIES_MARKERS[index]}


def method_line(method: str) -> dict[str, Any]:
    """Where the colours are the schemes', a method has a kind of line."""
    line = {"shared": "-", "gaussian": "-.", "linear": "--"}.get(method, ":")
    return {"linestyle": line, "markerfacecolor": None if line in ("-", "-.") else "white"}


def stokes(component: str) -> dict[str, Any]:
    return {"color": STOKES_COLOURS[component], "marker": STOKES_MARKERS[component]}


@contextmanager
def styled(*, dpi: int = 150, font_size: float = 8.5) -> Iterator[None]:
    """Draw and save inside this. It starts from Matplotlib's defaults, not the user's."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(
            {
                "savefig.dpi": dpi,
                "font.size": font_size,
                "axes.titlesize": "medium",
                "axes.spines.top": False,
                "axes.spines.right": False,
                "legend.frameon": False,
                "legend.fontsize": "small",
                "lines.linewidth": 1.2,
                "lines.markersize": 3.8,
                "errorbar.capsize": 1.5,
                "pdf.fonttype": 42,  # journals refuse Type 3 fonts
            }
        )
        yield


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


CHARACTERS = 130
"""So many fit into an inch, at a font size of one point."""


def state_conditions(figure: Figure, summary: xr.Dataset) -> None:
    """The summary's clock and its attribute `conditions`. They are never read as mathematics."""
    text = "; ".join(filter(None, [timing_label(summary.attrs), summary.attrs.get("conditions")]))
    note = figure.supxlabel("", x=0.01, ha="left", size="small", color=GREY, parse_math=False)
    width = CHARACTERS * figure.get_figwidth() / float(note.get_fontsize())
    note.set_text(textwrap.fill(text, int(width)))
