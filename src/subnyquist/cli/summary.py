"""The short table that `demodulate` prints."""

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.api.polarimetry import QUANTITIES
from subnyquist.core.arrays import Bools
from subnyquist.demodulators.flags import EXPLANATIONS, Flag, labels
from subnyquist.execution.fitted import value_and_error
from subnyquist.execution.plan import Plan

MOST_ROWS = 20
"""The results of windows or bursts are listed one by one, up to this many."""
HEADINGS = {"time": "time (s)", "angle": "angle (degrees)"}


def summarise(result: xr.Dataset, plan: Plan) -> str:
    """Value ± error, χ², what is usable, and flags. Of many values: the medians of the usable."""
    flag = result["flag"].values
    usable = result["usable"].values == 1
    shown = usable if usable.any() else flag & Flag.NO_SOLUTION == 0
    is_series = plan.windows or plan.scan
    of_all = f"of {flag.size:,} {'results' if is_series or 'bin' in result.attrs else 'pixels'}"
    stokes = list(result["component"].values)
    derived = [name for name in QUANTITIES if name in result.data_vars]

    lines = [_title(result, plan)]
    if flag.size == 1:
        lines.append(_medians(result, stokes + derived, shown))
    elif is_series and flag.size <= MOST_ROWS:
        lines.append(_one_by_one(result, derived or stokes))
    else:
        lines[0] += f"; medians of the {'usable' if usable.any() else 'unusable'} values"
        # Angles wrap round, so their median means nothing.
        lines.append(
            _medians(result, stokes + [name for name in derived if name != "angle"], shown)
        )

    if "stokes_error" not in result:
        lines.append("This method gives no error bars and no χ².")
    elif plan.requests[0].observation.counts_error is None:
        lines.append("reduced χ²: 1 by construction, since the noise was estimated from the data")
    else:
        lines.append(f"reduced χ²: {_median(result['chi2_reduced'], shown):.2f}")
    if flag.size > 1:
        lines.append(f"usable: {usable.sum():,} {of_all}")
    else:
        lines.append("usable: yes" if usable else "usable: NO; do not trust these values")
    lines.append("flags:" if flag.any() else "flags: none")
    for bit in Flag:
        count = np.count_nonzero(flag & bit)
        if count:
            where = f" ({count:,} {of_all})" if flag.size > 1 else ""
            lines.append(f"  {labels(bit)}{where}: {EXPLANATIONS[bit]}")
    fitted = flag & Flag.GAIN_FITTED > 0
    if np.any(fitted):
        lines.append(f"gain of beam 1 / beam 2: {_median(result['gain_ratio'], fitted):.5f}")
    return "\n".join(lines)


def _title(result: xr.Dataset, plan: Plan) -> str:
    """The summary's first line: the method, and how the frames and pixels were grouped."""
    timing = plan.requests[0].observation.timing
    attrs = result.attrs
    title = f"{attrs['method']} method, "
    if plan.scan:
        title += f"{len(plan.requests)} bursts along {' '.join(map(str, plan.scan))}"
    else:
        title += f"{timing.exposures} exposures of {timing.exposure_time:g} s"
    if attrs.get("shared_dims", "none") != "none":
        title += f", sharing along {attrs['shared_dims']}"
    if plan.windows:
        title += f", in windows of {attrs['window']:g} s"
    if "bin" in attrs:
        title += f", in bins of {attrs['bin']} along {attrs['bin_dims']}"
    return title


def _medians(result: xr.Dataset, names: list[str], where: Bools) -> str:
    """A line for each of the quantities `names`."""
    cells = {name: _cell(result, name, where) for name in names}
    lines = pd.Series(cells).rename(HEADINGS).to_string().splitlines()
    return "\n".join(f"  {line.rstrip()}" for line in lines)


def _one_by_one(result: xr.Dataset, names: list[str]) -> str:
    """A table with a row for each value, and a column for each of the quantities `names`."""
    usable = result["usable"]
    table = usable.to_series().index.to_frame()
    rows = np.eye(usable.size, dtype=bool).reshape(-1, *usable.shape)
    for name in names:
        table[name] = [_cell(result, name, row) for row in rows]
    table["usable"] = np.where(usable, "yes", "NO").ravel()
    return table.rename(columns=HEADINGS).to_string(index=False, float_format="{:.8g}".format)


def _cell(result: xr.Dataset, name: str, where: Bools) -> str:
    """A quantity's median over `where`, with that of its error if it has one."""
    value, error = value_and_error(result, name)
    text = f"{_median(value, where):.6g}"
    return text if error is None else f"{text} ± {_median(error, where):<7.2g}"


def _median(array: xr.DataArray, where: Bools) -> float:
    """Of the values that exist: a usable pixel has no q if its I is not above zero."""
    return pd.Series(array.values[where]).median()
