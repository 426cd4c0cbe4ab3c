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
    columns = {f"efficiency_{k}": summary["efficiency"].sel(component=k) for k in "IQUV"}
    columns["bound"] = summary["bound"]
    for method in summary["demodulator"].values:
        columns[f"ratio_{method}"] = summary["ratio"].sel(demodulator=method)
        columns[f"ratio_{method}_error"] = summary["ratio_error"].sel(demodulator=method)
    for name in ("crosstalk", "single_beam_crosstalk", "best", "photon_floor"):
        columns[name] = summary[name]
    flat = xr.Dataset({name: values.reset_coords(drop=True) for name, values in columns.items()})
    return flat.to_dataframe(["axes", "snr", "scheme"]).reset_index()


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
        "beams and with one.\n\n" + markdown_table(list(cells), rows)
    )


def winners(summary: xr.Dataset) -> str:
    lines = ["Best with a slow camera, within two standard errors (rms error of Q, U, V / ideal):"]
    for axes, snr in np.ndindex(summary.sizes["axes"], summary.sizes["snr"]):
        point = summary.isel(axes=axes, snr=snr)
        ratio = point["ratio"].min("demodulator").to_series().sort_values()
        best = point["best"].to_series()
        listed = [f"{name} {value:.2f}" for name, value in ratio.items() if best[name]]
        if "user" in best and not best["user"]:
            listed.append(f"but yours {ratio['user']:.2f}")
        where = f"{axes_label(int(point['axes']))}, S/N {scientific(float(point['snr']))}"
        lines.append(f"  {where}: {', '.join(listed)}")
    return "\n".join(lines)
