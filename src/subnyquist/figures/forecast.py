"""A forecast on one page: the answer, the inputs, the errors against frame time, and a table."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from subnyquist.figures import style
from subnyquist.figures.panels import only_ticks, plain_log
from subnyquist.forecasting.summary import at_frame_time, worst
from subnyquist.forecasting.verdict import (
    Verdict,
    conditions,
    demodulation,
    efficiencies,
    method_label,
    milliseconds,
    short,
)
from subnyquist.physics.labels import label, scientific

PAGE = (8.27, 11.0)
"""Inches: within both A4 and Letter."""
TARGET_LINE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9}
LINE = 0.165
"""Inches from one line of text to the next."""


def draw(forecast: xr.Dataset) -> Figure:
    """The page, from the top: verdict, advice, inputs, frame times, detail and table."""
    verdict = Verdict(forecast)
    answer = textwrap.wrap(verdict.answer(), 88)
    advice = textwrap.wrap(" ".join(verdict.advice()), 108)
    note = textwrap.wrap(_note(verdict), 138)
    heights = [
        2.2 * LINE,
        (1.25 * len(answer) + 0.2) * LINE,
        (1.1 * len(advice) + 0.6) * LINE,
        7.5 * LINE,
        2.5 + 0.055 * (forecast.sizes["scheme"] + 2),  # with its legend
        2.0,
        (forecast.sizes["scheme"] + 3.6) * LINE,
        0.85 * LINE * len(note),
    ]
    figure = style.new_figure(max(PAGE[1], sum(heights) + 1.3), PAGE[0])
    figure.set_layout_engine("constrained", rect=(0.06, 0.035, 0.88, 0.93))
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)
    title, first, second, inputs, sweep, detail, table, foot = parts.flat
    _text(title, 0, 1, "Polarimetric sensitivity forecast", size=15, weight="bold")
    _text(first, 0, 1, "\n".join(answer), size=10, weight="bold", linespacing=1.35)
    _text(second, 0, 1, "\n".join(advice), size=9, linespacing=1.35)
    _inputs(inputs, conditions(forecast))
    _sweep(sweep, verdict)
    split, binning = detail.subplots(1, 2)
    scheme = verdict.best["scheme"].item()
    method = verdict.best["demodulator"].item()
    frames = milliseconds(verdict.settings.frame_time)
    heading = f"In detail: {label(scheme)}; {demodulation(method)}; {frames} frames"
    detail.suptitle(heading, weight="bold")
    _split(split, verdict)
    _binning(binning, verdict)
    _table(table, verdict)
    _text(foot, 0, 1, "\n".join(note), size="small", color=style.GREY)
    return figure


def _text(part: SubFigure, x: float, y: float, text: str, **options: Any) -> None:
    """Never parsed as mathematics, since it may hold the name of a user's file."""
    part.text(x, y, text, va="top", parse_math=False, **options)


def _inputs(part: SubFigure, inputs: dict[str, str]) -> None:
    rows = (len(inputs) + 1) // 2
    for index, (name, value) in enumerate(inputs.items()):
        x = 0.5 * (index // rows)
        y = 1 - (index % rows + 0.6) / (rows + 1.2)
        _text(part, x, y, name, color=style.GREY)
        _text(part, x + 0.145, y, value)
    for y in (0.99, 0.03):
        part.add_artist(Line2D([0, 1], [y, y], color=style.LIGHT, linewidth=0.8))


def _sweep(part: SubFigure, verdict: Verdict) -> None:
    """Each scheme's error against the frame time, in a panel for each method."""
    forecast = verdict.forecast
    settings = verdict.settings
    times = 1e3 * forecast["frame_time"].values
    [panels] = part.subplots(1, forecast.sizes["demodulator"], sharey=True, squeeze=False)
    for axes, method in zip(panels, forecast["demodulator"].values, strict=True):
        axes.set_xscale("log")
        for index, scheme in enumerate(forecast["scheme"].values):
            errors = worst(forecast["error"].sel(scheme=scheme, demodulator=method))
            dashes = ("-", "-.", ":")[index // len(style.SERIES_COLOURS) % 3]
            axes.plot(times, errors, **style.series(index), ls=dashes, label=label(scheme))
        floor = worst(forecast["photon_error"]).min("scheme")
        axes.plot(times, floor, **style.LIMIT_LINE, marker="_", label="photon noise limit")
        axes.axhline(settings.target, **TARGET_LINE, label="target")
        axes.axvline(1e3 * settings.frame_time, color=style.HIGHLIGHT, linewidth=9, zorder=0)
        axes.set(title=demodulation(method), xlabel="frame time (ms)")
        only_ticks(axes, times.round(2))
    _log_errors(panels[0], "worst of Q, U, V: rms error / I")
    limited = settings.full_well or settings.shortest_frame_time
    within = " and within the camera's limits" if limited else ""
    part.suptitle(f"Error against frame time, at the same flux{within}", weight="bold")
    part.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _split(axes: Axes, verdict: Verdict) -> None:
    """The best choice's error in Q, U and V as bars: photon noise, crosstalk, and their total."""
    best = verdict.best.dropna("component", subset=["photon_error"])
    places = np.arange(best.sizes["component"])
    axes.bar(places - 0.26, best["photon_error"], 0.24, color=style.LIGHT, label="photon noise")
    axes.bar(places, best["seeing_error"], 0.24, color=style.CYAN, label="crosstalk")
    axes.bar(places + 0.26, best["error"], 0.24, color="black", label="total")
    scatter = best["seeing_scatter"]
    if scatter.count():  # one realisation has none
        axes.errorbar(places, best["seeing_error"], scatter, color="black", ls="none", lw=0.8)
    axes.axhline(verdict.settings.target, **TARGET_LINE)
    axes.set_xticks(places, best["component"].values)
    axes.set_ylim(
        0, 1.3 * max(verdict.error + float(scatter.fillna(0).max()), verdict.settings.target)
    )
    axes.set(ylabel="rms error / I", xlabel="one pixel; the parts add in squares")
    axes.yaxis.set_major_formatter(lambda y, _: scientific(y) if y else "0")
    axes.legend(ncols=3, loc="upper center", borderaxespad=0, columnspacing=1)


def _binning(axes: Axes, verdict: Verdict) -> None:
    """The best scheme's error against the side of a bin, for each method."""
    errors = worst(verdict.forecast["prebinned_error"]).transpose("demodulator", "bin")
    for index, error in enumerate(errors):
        if error.count() > 1:  # in black, since this page's colours are the schemes'
            axes.plot(
                error["bin"],
                error,
                "k-",
                marker=style.series(index)["marker"],
                mfc="white" if index else "black",
                label=method_label(error["demodulator"].item()),
            )
    photons = worst(verdict.best["photon_error"]) / np.sqrt(errors["binned_pixels"])
    axes.plot(errors["bin"], photons, **style.LIMIT_LINE, label="photon noise limit")
    axes.axhline(verdict.settings.target, **TARGET_LINE)
    where = "along the slit" if verdict.settings.slit else "along each side"
    axes.set(xscale="log", xlabel=f"pixels binned {where}")
    only_ticks(axes, np.array([1, 2, 3, 4, 6, 8, 12, 16]))
    _log_errors(axes, "worst rms error / I")
    axes.legend()


def _log_errors(axes: Axes, text: str) -> None:
    axes.set(yscale="log", ylabel=text)
    plain_log(axes.yaxis, scientific)


def _table(part: SubFigure, verdict: Verdict) -> None:
    """Each scheme's efficiencies and errors at the user's frame time. The best is in bold."""
    given = at_frame_time(verdict.forecast)
    methods = given["demodulator"].values
    schemes = given["scheme"].values
    columns = np.linspace(0.5, 1, len(methods) + 2)
    top, *rows = 1 - (np.arange(len(schemes) + 1) + 1.9) / (len(schemes) + 3.6)
    frames = milliseconds(verdict.settings.frame_time)
    title = f"Worst of Q, U, V: rms error / I with {frames} frames"
    _text(part, 0.5, 0.95, title, ha="center", weight="bold")
    names = [method_label(method).split(" (")[0] for method in methods]
    for x, heading in zip(columns, ["efficiency in Q, U, V", "photon noise", *names], strict=True):
        _text(part, x, top, heading, ha="right", color=style.GREY)
    for y, scheme in zip(rows, schemes, strict=True):
        of_scheme = given.sel(scheme=scheme)
        exempt = verdict.settings.settling_time and not of_scheme["settles"]
        _text(part, 0, y, label(scheme) + (" (no settling)" if exempt else ""))
        _text(part, columns[0], y, efficiencies(of_scheme), ha="right")
        _text(part, columns[1], y, short(float(worst(of_scheme["photon_error"]))), ha="right")
        errors = worst(of_scheme["error"]).values
        for x, method, error in zip(columns[2:], methods, errors, strict=True):
            chosen = (scheme, method) == (verdict.best["scheme"], verdict.best["demodulator"])
            _text(part, x, y, short(error), ha="right", weight="bold" if chosen else "normal")


def _note(verdict: Verdict) -> str:
    """The small print: what was simulated, and what was taken to be perfect."""
    best = verdict.best
    height, width = verdict.forecast.attrs["field"]
    frames = int(best["simulated_frames"])
    is_shorter = frames < verdict.settings.frames(verdict.settings.frame_time)
    scaled = ", scaled to the duration" if is_shorter else ""
    return (
        f"Simulated with subnyquist, seed {verdict.settings.seed}: {int(best['realisations'])} × "
        f"{frames} frames of {height} × {width} pixels{scaled}. Errors are in units of the mean "
        "intensity. Photon noise includes read noise; the bars on the seeing-induced crosstalk are "
        "its standard error. Linear demodulation is the usual matrix; the Gaussian and shared ones "
        "also fit the seeing, in each pixel or across the field. The best equal efficiencies are "
        "0.58. Calibration, flat field and beam alignment are taken to be perfect, "
        "and the Sun not to change."
    )
