"""The short table that `demodulate` prints."""

import math
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from subnyquist.api.polarimetry import QUANTITIES
from subnyquist.core.arrays import Bools
from subnyquist.demodulators.flags import EXPLANATIONS, Flag, labels
from subnyquist.execution.fitted import value_and_error
from subnyquist.execution.plan import Plan

MOST_WINDOWS = 20
"""One pixel's windows or bursts are listed one by one, up to this many."""


def summarise(result: xr.Dataset, plan: Plan) -> str:
    """Value ± error, χ², what is usable, and flags. Of many values: the medians of the usable."""
    flag = result["flag"].values
    usable = result["usable"].values == 1
    shown = usable if usable.any() else flag & Flag.NO_SOLUTION == 0
    noun = _noun(result, plan)
    title = _title(result, plan)
    if noun in ("windows", "bursts") and 1 < flag.size <= MOST_WINDOWS:
        lines = [title, _one_by_one(result, [*plan.scan] or ["time"])]
    else:
        if flag.size > 1:
            title += (
                f"; medians of {shown.sum():,} {'usable' if usable.any() else 'unusable'} {noun}"
            )
        lines = [title, *_medians(result, shown)]

    if "stokes_error" not in result:
        lines.append("This method gives no error bars and no χ².")
    elif plan.requests[0].observation.counts_error is None:
        lines.append("reduced χ²: 1 by construction, since the noise was estimated from the data")
    else:
        lines.append(f"reduced χ²: {_median(result['chi2_reduced'], shown):.2f}")
    if flag.size > 1:
        lines.append(f"usable: {usable.sum():,} of {flag.size:,} {noun}")
    else:
        lines.append("usable: yes" if usable.all() else "usable: NO; do not trust these values")
    lines.append("flags:" if flag.any() else "flags: none")
    for bit in Flag:
        count = np.count_nonzero(flag & bit)
        if count:
            where = f" ({count:,} of {flag.size:,} {noun})" if flag.size > 1 else ""
            lines.append(f"  {labels(bit)}{where}: {EXPLANATIONS[bit]}")
    fitted = flag & Flag.GAIN_FITTED > 0
    if np.any(fitted):
        lines.append(f"gain of beam 1 / beam 2: {_median(result['gain_ratio'], fitted):.5f}")
    return "\n".join(lines)


def _noun(result: xr.Dataset, plan: Plan) -> str:
    """What the result has a value for."""
    pixel = "bin" if "bin" in result.attrs else "pixel"
    if math.prod(plan.requests[0].pixel_sizes.values()) == 1 and (plan.scan or plan.windows):
        return "bursts" if plan.scan else "windows"
    return f"{pixel} windows" if plan.windows else f"{pixel}s"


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


def _median(array: xr.DataArray, where: Bools) -> float:
    """Of the values that exist: a usable pixel has no q if its I is not above zero."""
    values = array.values[where & array.notnull().values]
    return float(np.median(values)) if values.size else np.nan


def _medians(result: xr.Dataset, where: Bools) -> Iterator[str]:
    stokes = [str(component) for component in result["component"].values]
    derived = [name for name in QUANTITIES if name in result.data_vars]
    if where.size > 1 and derived:
        derived.remove("angle")  # angles wrap round, so their median means nothing
    width = max(map(len, stokes + derived))
    for name in stokes + derived:
        value, error = value_and_error(result, name)
        text = f"  {name:<{width}}  {_median(value, where):>13.6g}"
        if error is not None:
            text += f" ± {_median(error, where):.2g}"
        yield f"{text} degrees" if name == "angle" else text


def _one_by_one(result: xr.Dataset, dims: list[Hashable]) -> str:
    """A table with a row for each window or burst."""
    table = result["usable"].reset_coords(drop=True).to_dataframe().reset_index()[dims]
    names = [name for name in QUANTITIES if name in result.data_vars]
    for name in names or result["component"].values:
        value, error = value_and_error(result, name)
        table[name] = [f"{number:.5g}" for number in value.values.flat]
        if error is not None:
            table[name] += [f" ± {number:.2g}" for number in error.values.flat]
    table["usable"] = np.where(result["usable"], "yes", "NO").ravel()
    table = table.rename(columns={"time": "time (s)", "angle": "angle (degrees)"})
    return table.to_string(index=False, float_format="{:.8g}".format)
