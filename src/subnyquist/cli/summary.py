"""The short table that `demodulate` prints."""

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from subnyquist.api.polarimetry import QUANTITIES
from subnyquist.core.arrays import Bools
from subnyquist.demodulators.flags import EXPLANATIONS, Flag
from subnyquist.execution.fitted import value_and_error
from subnyquist.execution.plan import Plan

MOST_WINDOWS = 20
"""One pixel's windows or bursts are listed one by one, up to this many."""


def summarise(result: xr.Dataset, plan: Plan) -> str:
    """Value ± error, χ², what is usable, and flags. Of many values: the medians of the usable."""
    flag = result["flag"].values
    usable = result["usable"].values == 1
    shown = usable if usable.any() else flag & Flag.NO_SOLUTION == 0
    windows = result.sizes["time"] if "window" in result.attrs else 0
    noun = "bins" if "bin" in result.attrs else "pixels"
    if windows:
        noun = "windows" if flag.size == windows else f"{noun[:-1]} windows"

    observation = plan.requests[0].observation
    title = f"{result.attrs['method']} method, "
    if plan.scan:
        title += f"{len(plan.requests)} bursts along {' '.join(map(str, plan.scan))}"
        noun = "bursts" if flag.size == len(plan.requests) else noun
    else:
        title += (
            f"{observation.timing.exposures} exposures of {observation.timing.exposure_time:g} s"
        )
    if result.attrs.get("shared_dims", "none") != "none":
        title += f", sharing along {result.attrs['shared_dims']}"
    if windows:
        title += f", in windows of {result.attrs['window']:g} s"
    if "bin" in result.attrs:
        title += f", in bins of {result.attrs['bin']} along {result.attrs['bin_dims']}"
    if flag.size == windows and 1 < windows <= MOST_WINDOWS:
        lines = [title, *_one_by_one(result, ["time"])]
    elif noun == "bursts" and flag.size <= MOST_WINDOWS:
        lines = [title, *_one_by_one(result, list(plan.scan))]
    else:
        if flag.size > 1:
            kind = "usable" if usable.any() else "unusable"
            title += f"; medians of {shown.sum():,} {kind} {noun}"
        lines = [title, *_medians(result, shown)]

    if "stokes_error" not in result:
        lines.append("This method gives no error bars and no χ².")
    elif observation.counts_error is None:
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
            lines.append(f"  {bit.label}{where}: {EXPLANATIONS[bit]}")
    fitted = flag & Flag.GAIN_FITTED > 0
    if np.any(fitted):
        lines.append(f"gain of beam 1 / beam 2: {_median(result['gain_ratio'], fitted):.5f}")
    fell_back = np.count_nonzero(flag & Flag.NOT_SHARED)
    if fell_back:
        where = f" for {fell_back:,} of {flag.size:,} {noun}" if flag.size > 1 else ""
        lines.append(f"note: the shared method fell back on the Gaussian method{where}")
    return "\n".join(lines)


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


def _one_by_one(result: xr.Dataset, dims: list[Hashable]) -> Iterator[str]:
    names = [name for name in QUANTITIES if name in result.data_vars]
    columns = []
    for dim in dims:
        labels = result[dim].broadcast_like(result["usable"]).values.ravel().tolist()
        cells = [f"{label:.8g}" if isinstance(label, float) else str(label) for label in labels]
        columns.append(["time (s)" if dim == "time" else str(dim), *cells])
    for name in names or [str(component) for component in result["component"].values]:
        value, error = value_and_error(result, name)
        cells = [f"{number:.5g}" for number in value.values.ravel()]
        if error is not None:
            cells = [f"{c} ± {e:.2g}" for c, e in zip(cells, error.values.ravel(), strict=True)]
        columns.append(["angle (degrees)" if name == "angle" else name, *cells])
    columns.append(
        ["usable", *("yes" if is_usable else "NO" for is_usable in result["usable"].values.ravel())]
    )
    aligned = [[cell.rjust(2 + max(map(len, column))) for cell in column] for column in columns]
    return map("".join, zip(*aligned, strict=True))
