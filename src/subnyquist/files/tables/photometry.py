"""A photometry table: the two beams with the time and the modulator's setting, row by row."""

from collections.abc import Collection, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, warn
from subnyquist.files.tables import counts, modulation, reader
from subnyquist.files.tables.reader import Table
from subnyquist.files.tables.times import read_times
from subnyquist.observation import bursts
from subnyquist.observation.belonging import plain, require_same_facts, require_same_settings
from subnyquist.observation.cadence import Slots, is_even, place
from subnyquist.observation.dataset import assemble
from subnyquist.observation.stamps import LOGGED, spread

ALIASES = counts.ALIASES | modulation.ALIASES
COLUMNS = ("V", "V1", "V2", *chain(*modulation.LAYOUTS))
"""All that can give a row's modulation."""
BLANKS_PER_FRAME = 3
"""Gaps are filled with blank frames, to keep the time true, up to this many in all."""


def photometry_table(path: Path) -> Table:
    table = counts.count_table(path, COLUMNS, ALIASES)
    if not any(map(table.has, modulation.LAYOUTS)):
        raise InputError(
            "the modulation is missing; give a table with --modulation, or the plate's angle in "
            "a column half_wave_deg"
        )
    # A row with neither counts nor a setting says nothing. The times show the gap that it leaves.
    is_blank = table.cells.apply(reader.is_blank)
    is_lost = is_blank["beam1"] & is_blank.filter(COLUMNS).any(axis=1)
    return table.rows(np.flatnonzero(~is_lost).tolist())


def split_table(table: Table, keys: Sequence[str]) -> dict[bursts.Labels, list[int]]:
    """The numbers of the rows for each value of the columns `keys`."""
    headings = {plain(heading): heading for heading in table.others}
    for key in keys:
        if plain(key) not in headings:
            present = ", ".join(headings.values()) or "none"
            raise InputError(f"there is no column {key} to split by (other columns: {present})")
    return bursts.grouped(table.others[[headings[plain(key)] for key in keys]])


def observation_of(
    table: Table,
    frames: xr.Dataset,
    angle_unit: str | None,
    step_time: float | None,
    exposures: int | None,
    ignored: Collection[str],
) -> xr.Dataset:
    """An observation with a step for each row of the `table`, whose counts are the `frames`.

    `step_time` replaces the table's own cadence.
    """
    settings = counts.settings_of(table)
    require_same_facts(settings, ignored)
    rows = modulation.rows_of_table(table, angle_unit)
    seconds = _seconds(table)
    clock = np.arange(len(table), dtype=float) if seconds is None else seconds
    order = np.argsort(clock)
    require_same_settings(settings.iloc[order], rows[order], clock[order], ignored)
    if seconds is not None:
        frames.coords["time_stamp"] = ("exposure", seconds, {"units": "s"})
        slots, step_time = _slots(seconds[order], step_time)
        frames = spread(frames.isel(exposure=order), slots)
        # A blank frame needs a row too; any will do.
        rows = rows[order][np.searchsorted(slots, np.arange(slots[-1] + 1), side="right") - 1]
    if step_time is None:
        raise InputError("the times are missing; give a column time_s, or --step-time")
    lit = int(frames["counts"].notnull().any("beam").sum())
    if exposures is not None and not lit <= exposures <= len(rows):
        raise InputError(f"it has {lit} frames, and {exposures} exposures are expected")
    step_time = checks.positive("step_time", step_time)
    observation = assemble(frames["counts"], rows, step_time, frames.get("counts_error"))
    observation["modulation"].attrs.update(LOGGED)
    return observation


def _seconds(table: Table) -> Floats | None:
    """From the first frame."""
    times = read_times(table)
    if times is None:
        return None
    heading = table.headings["time"]
    for at in np.flatnonzero(~np.isfinite(times.values))[:1]:
        raise InputError(f"line {table.lines[at]}, column {heading}: the time is missing")
    order = np.argsort(times.values, kind="stable")
    for at in np.flatnonzero(np.diff(times.values[order]) == 0)[:1]:
        first, second = (table.lines[row] for row in order[at : at + 2])
        raise InputError(
            f"lines {first} and {second} have the same {heading}: is a row repeated? If the clock "
            "is too coarse, remove that column and give --step-time"
        )
    return times.seconds(table)


def _slots(seconds: Floats, step_time: float | None) -> tuple[Slots, float]:
    """Each row's exposure, and the time between exposures unless it is given."""
    if len(seconds) == 1:  # it cannot be solved, so any time will do
        return np.zeros(1, int), 1.0
    slots, period = place(seconds)
    pace = float(np.diff(seconds).mean())
    if slots[-1] >= len(seconds) and is_even(seconds) and abs((step_time or pace) / pace - 1) < 0.1:
        slots = np.arange(len(seconds))  # the gaps are the ticks of a coarse clock
        period = pace
    blanks = np.diff(slots) - 1
    room = min(BLANKS_PER_FRAME * len(seconds), checks.MAX_EXPOSURES - len(seconds))
    if blanks.sum() > room:
        longest = room // np.count_nonzero(blanks)
        warn(
            f"its gaps last far longer than its frames, and are cut to {longest} frames each; "
            "times in the result do not count the rest"
        )
        blanks = np.minimum(blanks, longest)
    return np.append(0, np.cumsum(1 + blanks)), period if step_time is None else step_time
