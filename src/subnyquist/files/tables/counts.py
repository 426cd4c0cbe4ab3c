"""One pixel's counts as a table: a row per exposure."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.errors import InputError
from subnyquist.files.tables.reader import Table, is_blank, parse_table
from subnyquist.files.tables.times import TIME_ALIASES, read_stamps
from subnyquist.files.text import read_text
from subnyquist.observation import units
from subnyquist.observation.belonging import plain, require_same_facts
from subnyquist.observation.cadence import place
from subnyquist.observation.dataset import FRAME, SINGLE_BEAM
from subnyquist.observation.ignored import BEARS_ON_COUNTS, name_ignored, resembling
from subnyquist.observation.stamps import SOURCE
from subnyquist.observation.validity import MASKS, without_masked

BEAMS = ("beam1", "beam2")
ERRORS = ("error1", "error2")
BEAM_ALIASES = {"flux_o": "beam1", "flux_e": "beam2", "mag1": "beam1", "mag2": "beam2"}
ALIASES = BEAM_ALIASES | {"frame": "index", "exposure": "index"} | TIME_ALIASES
FILTERS = ("none", "None", "NONE", "Na")
"""These would be blanks among numbers, but they are also the names of filters."""
GOOD_WORDS = ("0", "0.0", "0,0", "false", "no", "good", "ok")
"""These words mark a good row in a column of quality, and so does a blank."""


def count_table(path: Path, optional: Sequence[str], aliases: Mapping[str, str]) -> Table:
    """The table of two beams, with any of the further columns `optional`."""
    known = (*ERRORS, "error", "index", "time", *optional)
    text = read_text(path)
    try:
        table = parse_table(text, [BEAMS], known, aliases)
    except InputError as error:
        if str(error).endswith(", ".join(BEAMS)):  # the columns that it needs
            raise InputError(f"{error}. {SINGLE_BEAM}") from None
        raise
    checks.within("the number of exposures", len(table), checks.MAX_EXPOSURES)
    if not text.endswith("\n"):
        _check_ending(table)
    unread = [heading for heading in table.others if plain(heading) not in MASKS]
    hint = "errors belong in error1 and error2, and bad rows are marked in quality"
    name_ignored("column", resembling(BEARS_ON_COUNTS, unread), hint)
    return table


def settings_of(table: Table) -> pd.DataFrame:
    """The columns that may say under what conditions each row was taken, as `belonging` wants."""
    columns = table.others.loc[:, [plain(heading) not in MASKS for heading in table.others]]
    if "index" in table and not table.cells["index"].is_unique:  # `exposure` may be a duration
        columns = columns.assign(**{table.headings["index"]: table.cells["index"]})
    is_unstated = columns.apply(is_blank) & ~columns.isin(FILTERS)
    return columns.mask(is_unstated, "").rename("line {}".format)


def read_counts(path: Path, fits: Callable[[int], bool], ignored: Collection[str]) -> xr.Dataset:
    """`counts`, with errors and stamps if given. `fits` says if a number of frames is possible."""
    table = count_table(path, (), ALIASES)
    require_same_facts(settings_of(table), ignored)
    frames = beams_of(table, ignored)
    times = read_stamps(table)
    if times:
        unit = next(
            (name for name, seconds in units.SECONDS.items() if seconds == times.unit), None
        )
        frames.coords["time_stamp"] = ("exposure", times.values, {"units": unit} if unit else {})
        frames["time_stamp"].attrs[SOURCE] = f"the column {table.headings['time']}"
    numbers = _frame_numbers(table)
    if numbers:
        source = f"the column {table.headings['index'] or 'of row numbers'}"
        frames.coords["frame"] = ("exposure", numbers, {SOURCE: source})
    if times and _fills_gaps(times.values, fits):
        return frames
    blank = _blank_frames(table, fits)
    if not blank:
        return frames
    slots = np.flatnonzero(np.insert(np.ones(len(table)), blank, 0))
    numbered = frames.assign_coords(exposure=slots)
    return numbered.reindex(exposure=range(len(table) + len(blank))).drop_vars("exposure")


def beams_of(table: Table, ignored: Collection[str]) -> xr.Dataset:
    """`counts`, and `counts_error` if given, with the units that the table states."""
    counts = _both(table, BEAMS)
    for heading, cells in table.others.items():
        if plain(heading) in MASKS and plain(heading) not in ignored:
            is_bad = ~(is_blank(cells) | cells.str.lower().isin(GOOD_WORDS))
            counts = without_masked(counts, heading, xr.Variable("exposure", is_bad))
    frames = xr.Dataset({"counts": counts})
    names = ERRORS if any(name in table for name in ERRORS) else ("error", "error")
    if any(name in table for name in names):
        frames["counts_error"] = error = _both(table, names)
        if np.any(error <= 0) and not np.any(error > 0):
            row, beam = np.argwhere(error.values <= 0)[0]
            raise InputError(
                f"line {table.lines[row]}, column {names[beam]}: an error must be above zero, "
                f"not {error.values[row, beam]:g}"
            )
    return frames


def _both(table: Table, names: Sequence[str]) -> xr.Variable:
    """Two columns, in the unit of the first."""
    values = table.numbers(*names, blanks=True)
    first, second = (_unit(table, name) for name in names)
    if first != second and not all(units.parsed(unit) for unit in (first, second) if unit):
        return xr.Variable(FRAME, values)  # remarks, such as (ordinary) and (extraordinary)
    values[:, 1] *= units.ratio(names[1], second, names[0], first)
    return xr.Variable(FRAME, values, {"units": first or second} if first or second else {})


def _unit(table: Table, name: str) -> str:
    is_magnitude = table.headings[name].lower().startswith("mag")
    return table.units[name] or ("mag" if is_magnitude else "")


def _fills_gaps(times: np.ndarray, fits: Callable[[int], bool]) -> bool:
    """Whether the stamps alone account for every frame, so that empty rows are no frames."""
    rises = len(times) > 2 and bool(np.all(np.diff(times) > 0))
    return rises and fits(int(place(times)[0][-1]) + 1)


def _blank_frames(table: Table, fits: Callable[[int], bool]) -> list[int]:
    """A row of bare separators is either a blank frame or an empty row: the modulation decides."""
    gaps = [] if "index" in table else table.gaps
    inner = [gap for gap in gaps if 0 < gap < len(table)]
    if inner and fits(len(table)) and fits(len(table) + len(inner)):
        raise InputError(
            f"its {len(inner)} empty rows may or may not be blank frames, since the modulation "
            "fits either way; give --exposures, or write NaN in each blank frame"
        )
    return next((blank for blank in ([], inner, gaps) if fits(len(table) + len(blank))), [])


def _frame_numbers(table: Table) -> list[int] | None:
    """If the table has any. Gaps are left to `stamps`, which may fill them."""
    cells = list(table.cells.get("index", []))
    if not all(cell.isdecimal() and len(cell) < 18 for cell in cells):
        return None
    numbers = [int(cell) for cell in cells]
    steps = np.diff(numbers)
    if len(cells) > 2 and steps.any() and np.any(steps <= 0):
        at = int(np.argmax(steps <= 0))
        raise InputError(
            f"line {table.lines[at + 1]}: the frame numbers go from {cells[at]} to "
            f"{cells[at + 1]}. Was a frame repeated or moved?"
        )
    return numbers


def _check_ending(table: Table) -> None:
    """A file cut within its last number still has the right number of frames."""
    *others, last = table.cells.iloc[:, -1]
    shortest = min((len(cell) for cell in others if cell[-1:].isdecimal()), default=0)
    if last[:1].isdecimal() and len(last) < shortest - 2:
        raise InputError(
            f"line {table.lines[-1]} stops short at {last!r}: is the file truncated? "
            "If it is whole, end that line with a line break"
        )
