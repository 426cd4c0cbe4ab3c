"""A user's seeing: a power spectrum, or a time series of image motion."""

import os

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.files.tables.reader import Table, open_table
from subnyquist.observation.cadence import is_even, place
from subnyquist.observation.names import name_ignored, plain, resembling
from subnyquist.observation.stamps import CADENCE_TOLERANCE
from subnyquist.observation.times import readings
from subnyquist.physics.seeing import Recording, Source
from subnyquist.physics.spectrum import FINEST_STEP, TabulatedSpectrum, lites

SeeingLike = str | os.PathLike[str] | xr.DataArray | None

LAYOUTS = (("frequency", "log10_power"), ("frequency", "power"), ("x",))
HERTZ = {"hz": 1, "khz": 1e3}
BEARS_ON_MOTION = r"time|date|clock|stamp|rate|\bd?[xy]\d?\b|tip|tilt|valid|flag|mask"
LEAST_SAMPLES = 32
"""Fewer rows give no usable spectrum."""


def read_seeing(seeing: SeeingLike, sample_time: float | None = None) -> Source:
    """None is the Lites fit, a path is a table, and a DataArray is power over `frequency` in Hz.

    `sample_time` is for a series that has no time column; it defaults to 1 ms.
    """
    if seeing is None:
        return lites
    if isinstance(seeing, xr.DataArray) and seeing.dims == ("frequency",) and seeing.indexes:
        with naming("the seeing spectrum"):
            return _spectrum(seeing["frequency"].values.astype(float), seeing.values.astype(float))
    if not isinstance(seeing, str | os.PathLike):
        raise InputError(
            "seeing must be a table's path, or a DataArray of power with the coordinate frequency"
        )
    with open_table(seeing, LAYOUTS, ("y", "time")) as table:
        if "frequency" not in table:
            return _recording(table, sample_time)
        unit = table.unit("frequency") or "hz"
        checks.one_of("the unit of frequency", unit, HERTZ)
        frequency = table.column("frequency") * HERTZ[unit]
        if "log10_power" in table:
            logarithm = table.column("log10_power")
        elif table.unit("power").startswith("db"):
            logarithm = table.column("power") / 10
        else:
            return _spectrum(frequency, table.column("power"))
        return _spectrum(frequency, 10 ** (logarithm - logarithm.max()))


def _spectrum(frequency: Floats, power: Floats) -> TabulatedSpectrum:
    for name, values in (("frequency", frequency), ("power", power)):
        for bad in values[~np.isfinite(values) | (values < 0)]:
            raise InputError(f"{name} must be finite and not negative; it holds {bad:g}")
    unique, first, counts = np.unique(frequency, return_index=True, return_counts=True)
    for twice in unique[counts > 1]:
        raise InputError(f"frequency {twice:g} Hz appears twice")
    if len(unique) < 2 or not np.any(power[frequency > 0]):
        raise InputError("a spectrum needs two rows or more, and some power above 0 Hz")
    return TabulatedSpectrum(tuple(unique.tolist()), tuple(power[first].tolist()))


def _recording(table: Table, sample_time: float | None) -> Recording:
    """The image motion in the columns x and y, with its unit and the time between its rows."""
    names = [name for name in ("x", "y") if name in table]
    motion = table.numbers(*names).T
    if len(table) < LEAST_SAMPLES:
        raise InputError(f"a seeing series needs {LEAST_SAMPLES} rows or more, not {len(table)}")
    for name, values in zip(names, motion, strict=True):
        if np.ptp(values) == 0:
            raise InputError(f"the column {name} is constant")
    units = {table.unit(name) for name in names} - {""}
    if len(units) > 1:
        raise InputError(f"x is in {table.unit('x')} and y in {table.unit('y')}; use one unit")
    name_ignored("column", resembling(BEARS_ON_MOTION, table.others))
    given = None if sample_time is None else checks.positive("seeing_sample_time", sample_time)
    spacing = _spacing(table, given) if "time" in table else given
    return Recording(motion, spacing or FINEST_STEP, unit=next(iter(units), None))


def _spacing(table: Table, given: float | None) -> float:
    """The time between the samples. Their stamps may jitter, but they are taken as even.

    The time that was `given` serves where the stamps are unreadable, too coarse, or in ticks.
    """
    heading = table.headings["time"]
    values, unit = readings(heading, table.stamps)
    rise = pd.Series(values).diff().median()
    may_be_ticks = unit is None and plain(heading) not in ("T", "TIME")
    tells_nothing = rise == 0 or np.isnan(rise)
    if given and (tells_nothing or may_be_ticks):
        return given
    if tells_nothing or (may_be_ticks and rise >= 1):
        raise InputError(
            f"the column {heading} does not tell the time between the samples. Give finer times "
            "with their unit in the heading, as in time_ms; or give --seeing-sample-time"
        )
    seconds = table.seconds("mend it, or remove that column")
    intervals = np.diff(seconds)
    # A jitter of over half a sample may swap two stamps, but not three.
    uneven = np.append(False, intervals[1:] + intervals[:-1] <= 0)
    if not uneven.any() and not is_even(seconds):
        uneven = np.diff(place(np.sort(seconds))[0]) > 1
    for line in table.cells.index[1:][uneven]:
        raise InputError(f"line {line}: time must rise in even steps, and here it does not")
    spacing = float(intervals.mean())
    if given and abs(given / spacing - 1) > CADENCE_TOLERANCE:
        raise InputError(
            f"its times are {spacing:.4g} s apart, and --seeing-sample-time is {given:g} s; "
            "leave out whichever is wrong"
        )
    return spacing
