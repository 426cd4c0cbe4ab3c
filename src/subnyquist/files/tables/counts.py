"""One pixel's counts as a table, with a row for each exposure.

In a *photometry table* each row also has the modulator's setting, so no other file is needed.
"""

import shlex
from collections.abc import Collection
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.errors import InputError, warn
from subnyquist.files.tables import modulation
from subnyquist.files.tables.reader import Table, is_blank, parse_table
from subnyquist.files.text import read_text
from subnyquist.observation import bursts, cadence, names, units
from subnyquist.observation.belonging import is_spectrum, require_belonging, require_one_scale
from subnyquist.observation.dataset import FRAME, SINGLE_BEAM, assemble, conformed
from subnyquist.observation.names import plain
from subnyquist.observation.stamps import LOGGED, SOURCE, Schedule, spread
from subnyquist.observation.validity import MASKS, without_masked
from subnyquist.options import ReadOptions

BEAMS = ("beam1", "beam2")
ERRORS = ("error1", "error2")
SETTINGS = ("V", "V1", "V2", *chain(*modulation.LAYOUTS))
"""All the columns that can give a row's modulation."""
FILTERS = ("none", "None", "NONE", "Na")
"""These would be blanks among numbers, but they are also the names of filters."""
GOOD = r"(?i)false|no|good|ok"
"""These mark a good row in a column of quality, and so do a blank and the number 0."""
BLANKS_PER_FRAME = 3
"""Gaps in photometry are filled with blank frames, to keep the time true, up to this many."""


def read_counts(path: Path, schedule: Schedule, ignored: Collection[str]) -> xr.Dataset:
    """`counts`, with their errors and stamps if the table gives them."""
    table = _count_table(path)
    require_belonging(conditions_of(table), ignored)
    frames = _frames(table, ignored)
    if table.is_timed:
        frames.coords["time_stamp"] = table.stamps
    if "frame" in table and table.cells["frame"].str.fullmatch(r"\d{1,17}").all():
        source = f"the column {table.headings['frame'] or 'index'}"
        frames.coords["frame"] = ("exposure", table.column("frame").astype(int), {SOURCE: source})
        steps = np.diff(frames["frame"], prepend=-1)
        if steps[1:].any():
            table.refuse(steps <= 0, "frame", "does not rise. Was a frame repeated or moved?")
    if "frame" in table or _fills_gaps(frames, schedule):  # then empty rows are no frames
        return frames
    lines = table.cells.index
    every = lines.union(_blank_frames(table, schedule))
    return frames.assign_coords(exposure=lines).reindex(exposure=every).drop_vars("exposure")


def read_photometry(path: Path, options: ReadOptions) -> xr.Dataset:
    """The checked observation; or a scan, if the table is to be split."""
    table = _count_table(path, *SETTINGS)
    if not any(map(table.has, modulation.LAYOUTS)):
        raise InputError(
            "the modulation is missing; give a table with --modulation, or the plate's angle in "
            "a column half_wave_deg"
        )
    # A row with neither counts nor a setting says nothing. The times show the gap that it leaves.
    blank = table.cells.apply(is_blank)
    table = table.rows(np.flatnonzero(~(blank["beam1"] & blank.filter(SETTINGS).any(axis=1))))
    if not len(table):
        raise InputError("no row has both counts and a setting of the modulator")
    ignored = names.plain_names(options.ignore)
    # A mask is judged whole, since cloud may spoil all of one filter.
    frames = _frames(table, ignored)
    table = _with_every_setting(table, frames["counts"].isnull().all("beam").values)

    keys = names.listed(options.split)
    headings = {plain(heading): heading for heading in reversed(table.others.columns)}
    for key in keys:
        if plain(key) not in headings:
            raise InputError(f"there is no column {key} to split by {_other_columns(table)}")
    if is_spectrum(keys):
        require_one_scale(conditions_of(table), names.plain_names(keys) | ignored)
    parts = {
        labels: _burst(table.rows(rows), frames.isel(exposure=rows), options)
        for labels, rows in bursts.grouped(
            table.others[[headings[plain(key)] for key in keys]]
        ).items()
    }
    scan = bursts.scan_of(parts, keys) if keys else parts[()]
    for key in keys:
        unit = table.units[headings[plain(key)]]
        if unit:
            from subnyquist.files.fits.text import fits_unit  # astropy is slow to import

            if units.parsed(fits_unit(unit)):  # and so is no remark, as in `wavelength (air)`
                scan[bursts.dimension_of(key)].attrs["units"] = unit
    return scan


def _count_table(path: Path, *optional: str) -> Table:
    """The table of two beams, with any of the further columns `optional`."""
    try:
        table = parse_table(
            read_text(path), [BEAMS], (*ERRORS, "error", "frame", "time", *optional)
        )
    except InputError as error:
        why = f". {SINGLE_BEAM}" if str(error).endswith("columns beam1, beam2") else ""
        raise InputError(f"{error}{why}") from None
    checks.within("the number of exposures", len(table), checks.MAX_EXPOSURES)
    if table.unended in table:  # a file cut within its last number still has all its frames
        cells = table.cells[table.unended]
        lengths = cells.str.len().where(cells.str.match(r"\d"))
        cause = "stops short: is the file truncated? If it is whole, end that line with a break"
        table.refuse(lengths < lengths[:-1].min() - 2, table.unended, cause)
    hint = "; errors belong in error1 and error2, and bad rows are marked in quality"
    names.name_ignored("column", names.resembling(names.BEARS_ON_COUNTS, unread(table)), hint)
    return table


def _with_every_setting(table: Table, is_left_out: Bools) -> Table:
    """A row that is left out needs no setting of its own, so it may borrow its neighbour's."""
    settings = table.cells.filter(SETTINGS)
    borrows = settings.apply(is_blank).any(axis=1) & is_left_out
    borrowed = settings.mask(borrows).ffill().bfill().fillna("")
    return replace(table, cells=table.cells.assign(**borrowed))


def _other_columns(table: Table) -> str:
    """For a message: those that the table could be split by."""
    return f"(other columns: {', '.join(table.others) or 'none'})"


def unread(table: Table) -> pd.DataFrame:
    """The columns that are neither data nor masks."""
    return table.others.loc[:, [plain(heading) not in MASKS for heading in table.others]]


def conditions_of(table: Table) -> pd.DataFrame:
    """The columns that may say under what conditions each row was taken, as `belonging` wants."""
    columns = unread(table)
    if "frame" in table and not table.cells["frame"].is_unique:  # `exposure` may be a duration
        columns = columns.assign(**{table.headings["frame"]: table.cells["frame"]})
    is_unstated = columns.apply(is_blank) & ~columns.isin(FILTERS)
    return columns.mask(is_unstated, "").rename("line {}".format)


def masks_of(table: Table) -> pd.DataFrame:
    """For each of the table's columns of quality, whether it marks each row as bad."""
    masks = table.others[[heading for heading in table.others if plain(heading) in MASKS]]
    return masks.apply(_marks_as_bad)


def _marks_as_bad(cells: pd.Series) -> pd.Series:
    return ~(is_blank(cells) | cells.str.fullmatch(GOOD) | (cells.map(units.as_number) == 0))


def _frames(table: Table, ignored: Collection[str]) -> xr.Dataset:
    """`counts`, and `counts_error` if given, with the units that the table states."""
    counts = _both(table, *BEAMS)
    for heading, is_bad in masks_of(table).items():
        if plain(heading) not in ignored:
            counts = without_masked(counts, heading, xr.Variable("exposure", is_bad))
    frames = xr.Dataset({"counts": counts})
    columns = ERRORS if set(ERRORS) & set(table.cells) else ("error", "error")
    if set(columns) & set(table.cells):
        error = _both(table, *columns)
        if not np.any(error > 0):
            table.refuse(error.values[:, 0] <= 0, columns[0], "must be above zero")
        frames["counts_error"] = error
    return frames


def _both(table: Table, *columns: str) -> xr.Variable:
    """Two columns, in the unit of the first."""
    values = table.numbers(*columns, blanks=True)
    first, second = both = [unit_of(table, name) for name in columns]
    are_remarks = first != second and not all(map(units.parsed, filter(None, both)))
    if are_remarks and not any(map(units.is_logarithmic, both)):
        return xr.Variable(FRAME, values)  # such as (ordinary) and (extraordinary)
    values[:, 1] *= units.ratio(columns[1], second, columns[0], first)
    return xr.Variable(FRAME, values, {"units": first or second} if first or second else {})


def unit_of(table: Table, name: str) -> str:
    """A column is in magnitudes if its unit says so, or its name, whatever the remark."""
    scale = units.magnitudes(table.units[name]) or plain(table.headings[name]).startswith("MAG")
    return {1: "mag", 1e-3: "mmag"}.get(scale, table.units[name])


def _fills_gaps(frames: xr.Dataset, schedule: Schedule) -> bool:
    """Whether the times alone account for every exposure."""
    times = np.asarray(frames.get("time_stamp", []))
    rises = len(times) > 2 and np.all(np.diff(times) > 0)
    return bool(rises and schedule.fits(cadence.place(times)[0][-1] + 1))


def _blank_frames(table: Table, schedule: Schedule) -> list[int]:
    """A row of bare separators is either a blank frame or an empty row: the modulation decides."""
    lines = table.cells.index
    inner = [line for line in table.empty_lines if lines[0] < line < lines[-1]]
    choices = [[], inner, list(table.empty_lines)]
    fitting = [blank for blank in choices if schedule.fits(len(table) + len(blank))]
    if inner and fitting[:2] == [[], inner]:
        raise InputError(
            f"its {len(inner)} empty rows may or may not be blank frames, since the modulation "
            "fits either way; give --exposures, or write NaN in each blank frame"
        )
    return next(iter(fitting), [])


def _burst(table: Table, frames: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """An observation with a step for each row of the `table`, whose counts are the `frames`.

    Each row lasts for one exposure, so either time of the `options` replaces the table's cadence.
    """
    step_time = options.exposure_time if options.step_time is None else options.step_time
    ignored = names.plain_names(options.ignore)
    heading = table.headings.get("time", "")
    is_timed = "time" in table and plain(heading) not in ignored
    if is_timed and step_time and table.stamps.isnull().all():
        warn(f"the column {heading} is ignored, as it does not hold times")
        is_timed = False
    if step_time is None and not is_timed:
        raise InputError("the times are missing; give a column time_s, or --step-time")
    way_on = f"to do without the times, give --ignore {shlex.quote(heading)} and --step-time"
    seconds = table.seconds(way_on) if is_timed else np.arange(len(table), dtype=float)
    order = np.argsort(seconds, kind="stable")
    table = table.rows(order)
    seconds = seconds[order]
    frames = frames.isel(exposure=order)

    rows = modulation.rows_of_table(table, options.angle_unit)
    require_belonging(conditions_of(table), ignored, rows, seconds)
    if is_timed:
        cause = (
            "comes twice. If the rows are of several stars or filters, give --split with the "
            f"column that tells them apart {_other_columns(table)}. If they are all of one, then "
            f"{way_on}"
        )
        table.refuse(np.diff(seconds, prepend=-1) == 0, "time", cause)
        slots, step_time = _slots(seconds, step_time)
        frames.coords["time_stamp"] = table.stamps
        frames["time_stamp"].attrs["units"] = table.stamps.attrs["units"] or "s"
        frames = spread(frames, slots)
        rows = rows[cadence.latest(slots)]  # a blank frame needs a row too, and any will do
    lit = int(frames["counts"].notnull().any("beam").sum())
    if options.exposures is not None and not lit <= options.exposures <= len(rows):
        raise InputError(f"it has {lit} frames, and {options.exposures} exposures are expected")
    step_time = checks.positive("step_time", step_time)
    observation = assemble(frames["counts"], rows, step_time, frames.get("counts_error"))
    observation["modulation"].attrs |= LOGGED
    return conformed(observation)


def _slots(seconds: Floats, step_time: float | None) -> tuple[cadence.Slots, float]:
    """Each row's exposure, and the time between exposures unless it is given."""
    if len(seconds) == 1:  # it cannot be solved, so any time will do
        return np.zeros(1, int), 1.0
    slots, period = cadence.place(seconds)
    blanks = np.diff(slots) - 1
    pace = np.diff(seconds).mean()
    if blanks.any() and cadence.is_even(seconds) and abs((step_time or pace) / pace - 1) < 0.1:
        blanks[:] = 0  # the gaps are the ticks of a coarse clock
        period = pace
    room = min(BLANKS_PER_FRAME * len(seconds), checks.MAX_EXPOSURES - len(seconds))
    if blanks.sum() > room:
        longest = room // np.count_nonzero(blanks)
        warn(f"its gaps last far longer than its frames, and are cut to {longest} frames each")
        blanks = np.minimum(blanks, longest)
    return np.append(0, np.cumsum(1 + blanks)), period if step_time is None else step_time
