"""The comparison as a table, as Markdown, and in a line for each condition."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.physics.labels import (
    axes_label,
    label,
    markdown_table,
    scientific,
    timing_label,
)


def table(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each number of axes, S/N and scheme."""
    columns = xr.Dataset()
    for component in "IQUV":
        columns[f"efficiency_{component}"] = summary["efficiency"].sel(component=component)
    columns["bound"] = summary["bound"]
    for method in summary["demodulator"].values:
        of_method = summary.sel(demodulator=method)
        columns[f"ratio_{method}"] = of_method["ratio"]
        columns[f"ratio_{method}_error"] = of_method["ratio_error"]
    columns.update(summary[["crosstalk", "single_beam_crosstalk", "best", "photon_floor"]])
    return columns.reset_coords(drop=True).to_dataframe(["axes", "snr", "scheme"]).reset_index()


def markdown(summary: xr.Dataset) -> str:
    """The table of schemes, under a paragraph that explains its columns."""
    rows = []
    for row in table(summary).to_dict("records"):
        name = label(row["scheme"])
        efficiencies = [row[f"efficiency_{k}"] for k in "QUV"]
        cells = {
            "axes": row["axes"],
            "S/N": scientific(row["snr"]),
            "scheme": f"**{name}**" if row["best"] else name,
            "ε of Q, U, V": ", ".join(f"{each:.2f}" for each in efficiencies if np.isfinite(each)),
            "floor": f"{row['photon_floor']:.2f}",
            "bound": f"{row['bound']:.2f}",
        }
        for method in summary["demodulator"].values:
            cells[method] = f"{row[f'ratio_{method}']:.2f} ± {row[f'ratio_{method}_error']:.2f}"
        cells["cross-talk"] = f"{row['crosstalk']:.1e}"
        cells["with one beam"] = f"{row['single_beam_crosstalk']:.1e}"
        rows.append(list(cells.values()))
    # The conditions name the user's files, which must not be read as Markdown or HTML.
    conditions = re.sub(r"[\\`*_\[\]<>&|$]", r"\\\g<0>", " ".join(summary.conditions.split()))
    return (
        "# Modulation schemes at equal photons\n\n"
        f"{timing_label(summary.attrs)}; {conditions}\n\n"
        "The floor, the bound and each demodulator's column are the rms error of Q, U and V as a "
        f"ratio to I/((S/N)√J), over {summary.attrs['trials']} trials. The floor is what the noise "
        "alone leaves with an ideal modulator. "
        "Bold marks the best slow-camera schemes, within two standard errors. Cross-talk is the "
        "rms error, in units of I, that seeing alone leaves in plain least squares, with both "
        f"beams and with one.{_without_v(summary)}\n\n" + markdown_table(list(cells), rows)
    )


def winners(summary: xr.Dataset) -> str:
    """A line for each number of axes and S/N, which names the best schemes and the user's own."""
    lines = ["Best with a slow camera, within two standard errors (rms error of Q, U, V / ideal):"]
    ranked = summary[["best", "ratio"]].min("demodulator").to_dataframe().sort_values("ratio")
    for (axes, snr), point in ranked.reset_index("scheme").groupby(["axes", "snr"]):
        listed = [f"{row.scheme} {row.ratio:.2f}" for row in point[point["best"]].itertuples()]
        for ratio in point.query("scheme == 'user' and not best")["ratio"]:
            listed.append(f"but yours {ratio:.2f}")
        lines.append(f"  {axes_label(axes)}, S/N {scientific(snr)}: {', '.join(listed)}")
    return "\n".join(lines) + _without_v(summary)


def _without_v(summary: xr.Dataset) -> str:
    """A further line for each scheme that measures no V."""
    lacks_v = summary["efficiency"].sel(component="V").isnull()
    return "".join(
        f"\nThe scheme {scheme} measures no V, so its ratio is that of Q and U alone."
        for scheme in summary["scheme"][lacks_v].values
    )
