"""The one reader of text tables: counts, modulation, calibration, seeing and Stokes profiles.

pandas reads the rows and the numbers. We tell it where they begin and what separates them, since it
would take a title for the header: the header is the line that best names the expected columns.
"""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError, about, naming
from subnyquist.files.formats import VERSION_KEY, check_version
from subnyquist.files.text import read_text
from subnyquist.observation import times
from subnyquist.observation.names import plain
from subnyquist.observation.stamps import SOURCE
from subnyquist.observation.units import SECONDS

TableLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Layouts = Sequence[Sequence[str]]

SEPARATORS = (";", "\t", ",", " ")
HEADER_WITHIN = 1000
"""The header is sought within this many lines."""
ALIASES = {
    "beam1": "FLUXO|MAG1",
    "beam2": "FLUXE|MAG2",
    "I": "S0",
    "Q": "S1",
    "U": "S2",
    "V": "S3",
    "half_wave": "HWP",
    "quarter_wave": "QWP",
    "polarizer": "POLARISER",
    "x": "TIP",
    "y": "TILT",
    "frame": "EXPOSURE|INDEX",
    "time": times.TIME_NAMES.pattern,
}
"""The other plain names that a column may go by. An earlier one goes before a later one."""
UNITS = (
    r"deg(?:rees?)?|°|[muµ]?rad(?:ians?)?|waves|k?hz|[mnuµ]?s|sec(?:onds)?|min|days?|[mhb]?jd|utc?"
    r"|angstrom|[nuµ]m|arcsec|mas|pix(?:els?)?|px|m?mag|adu|dn|db"
)
BLANK = r"(?i)|-?nan|#?n/?a|null|none|--?|indef|<na>|nat"
COMMENT = re.compile(r'\s*"?(%|```|#(?![^\s\d#][^\s,;]*[!?]|N/A|#*"?[,;\t]))')
"""A spreadsheet's errors begin like a comment, but are cells: #DIV/0!, #N/A, ####."""
NUMBERS_ONLY = re.compile(r"(?=.*\d)[-+\d\s.,;\"eE]*")
EPOCHS = {
    "d": (2.4e6, 2.5e6),
    "s": (9e8, 4e9),
    "ms": (9e11, 4e12),
    "us": (9e14, 4e15),
    "ns": (9e17, 4e18),
}
"""Times of these sizes are Julian days or Unix times, in that unit."""
MJDS = (40_000, 80_000)
"""Where modified Julian days and a spreadsheet's dates lie, but also the seconds of a day."""


@dataclass(frozen=True)
class Table:
    """Cells that are still text. A row's label is the number of its line in the file."""

    cells: pd.DataFrame
    """The columns that the caller expects, by its names for them, in the file's order."""
    others: pd.DataFrame
    """The other columns, by their headings, unless they hold only zeros and blanks."""
    headings: dict[str, str]
    """The heading of each column of `cells`, as the file spells it."""
    units: dict[str, str]
    """As stated in the header, such as "deg" from `half_wave (deg)`; else empty.

    The columns of both `cells` and `others` have theirs here.
    """
    decimal_mark: str
    empty_lines: pd.Index
    """The lines of bare separators or dashes, which are not among the rows."""
    unended: str
    """The name of the last column, if the last line has no line break; else empty."""

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.cells)

    def has(self, names: Iterable[str]) -> bool:
        return set(names) <= set(self.cells)

    def unit(self, name: str) -> str:
        """In lower case, for where mJy need not be told from MJy."""
        return self.units[name].lower()

    def rows(self, kept: Iterable) -> "Table":
        return replace(self, cells=self.cells.iloc[kept], others=self.others.iloc[kept])

    def refuse(self, is_bad: Iterable, name: str, cause: str) -> None:
        """Name the first cell of a column that `is_bad`, if there is one."""
        for line, cell in self.cells[name][is_bad].items():
            shown = repr(cell[:40]) if cell else "a blank"
            raise InputError(f"line {line}, column {self.headings[name] or name}: {shown} {cause}")

    def numbers(self, *names: str, blanks: bool = False) -> Floats:
        """The columns `names`, shape (row, column)."""
        return np.column_stack([self.column(name, blanks) for name in names])

    def column(self, name: str, blanks: bool = False) -> Floats:
        """Blank cells are NaN if `blanks` allows them."""
        if name not in self:
            raise InputError(f"the column {name} is missing")
        cells = self.cells[name]
        values = _as_numbers(cells, self.decimal_mark)
        is_bad = np.isnan(values) & ~is_blank(cells) if blanks else ~np.isfinite(values)
        self.refuse(is_bad, name, "is not a finite number")
        return values

    @property
    def is_timed(self) -> bool:
        """For a table that needs no times. There, a T in no unit of time may be a temperature."""
        if "time" not in self:
            return False
        is_bare = re.match(r"T(?![a-zA-Z])", self.headings["time"])
        return not is_bare or self.stamps.attrs["units"].lower() in SECONDS

    @cached_property
    def stamps(self) -> xr.Variable:
        """The column `time` along `exposure`, with its unit if known; NaN where it is no time."""
        cells = self.cells["time"]
        source = f"the column {self.headings['time']}"
        attrs = {
            SOURCE: source,
            "units": self.units["time"] or ("d" if times.is_julian(source) else ""),
        }
        values = pd.Series(_as_numbers(cells, self.decimal_mark))
        if 2 * values.count() > np.sum(~is_blank(cells)):
            middle = values.median()
            for unit, (low, high) in EPOCHS.items():
                if low < middle < high:
                    is_ticks = unit == "d" and values.diff().median() >= 0.5
                    attrs["units"] = attrs["units"] or ("" if is_ticks else unit)
            return xr.Variable("exposure", values.to_numpy(), attrs)
        for heading, dates in self.others.items():  # a time of day may have its date beside it
            # One date tells nothing, and may have stayed as it was at midnight.
            if plain(heading) in ("DATE", "DATEOBS") and dates.nunique() > 1:
                cells = cells.mask(cells.str.match(times.CLOCK.pattern), dates + " " + cells)
        return xr.Variable("exposure", times.elapsed(cells.to_numpy()), attrs | {"units": "s"})

    def seconds(self, way_on: str) -> Floats:
        """Each row's time from the earliest. `way_on` says how to do without the times.

        A time with no unit is in seconds, unless it could be in days.
        """
        heading = self.headings["time"]
        values, unit = times.readings(heading, self.stamps)
        self.refuse(np.isnan(values), "time", f"is no number, date or time of day; {way_on}")
        if unit is None and self.units["time"]:
            raise InputError(f"the unit of {heading} must be such as s or ms")
        if unit is None and MJDS[0] < values[0] < MJDS[1] and np.ptp(values) < len(self) / 2:
            raise InputError(
                f"the column {heading} could be in seconds or in days; name it time_s or time_days"
            )
        return (values - values.min()) * (unit or 1)


def is_blank(cells: pd.Series) -> pd.Series:
    return cells.str.fullmatch(BLANK)


@contextmanager
def open_table(
    source: TableLike, layouts: Layouts, optional: Iterable[str] = (), label: str = "table"
) -> Iterator[Table]:
    """A table that has all the columns of one of `layouts`, and any of `optional`.

    Errors and warnings inside are given its path, or the `label` of a DataFrame.
    """
    name = label if isinstance(source, pd.DataFrame) else Path(source)
    with naming(name), about(name):
        text = source.to_csv() if isinstance(source, pd.DataFrame) else read_text(Path(source))
        yield parse_table(text, layouts, optional)


def parse_table(text: str, layouts: Layouts, optional: Iterable[str] = ()) -> Table:
    checks.within("the number of lines", text.count("\n"), 3 * checks.MAX_STEPS)
    known = {*optional, VERSION_KEY}.union(*layouts)
    lines = text.split("\n")
    start, separator, headings = _find_header(lines[:HEADER_WITHIN], layouts, known)
    rows = _read_rows(lines, start, separator, headings)

    # Astropy's ECSV states the units in comments. Other tables may have a row of them.
    stated = dict(re.findall(r"\{name: ([^,}]+), unit: '?([^,}']+)", "\n".join(lines[:start])))
    is_empty = rows.isin(["", "-"]).all(axis=1)
    has_units = pd.Series(rows[:1].to_numpy().ravel(), dtype=object).str.fullmatch(
        rf"(?i)-?|[(\[].*[)\]]|{UNITS}|counts?|e-|a\.u\."
    )
    if has_units.all() and not is_empty[:1].all():
        stated = dict(rows.iloc[0].str.strip("([-])")[::-1].items())  # of two alike, the first
        rows = rows[1:]
    rows = rows.loc[~is_empty]
    if rows.empty:
        raise InputError("there are no rows under the header")

    spelled = _columns_among(rows.columns, known)
    spellings = [_name_and_unit(heading)[0] for heading in rows]
    for name, heading in spelled.items():  # a time may come in two units
        if heading and name != "time" and spellings.count(_name_and_unit(heading)[0]) > 1:
            raise InputError(f"the column {name} appears twice in the header")
    rows = rows.loc[:, ~rows.columns.duplicated()]
    in_file_order = sorted(spelled, key=lambda name: rows.columns.get_loc(spelled[name]))
    cells = pd.DataFrame({name: rows[spelled[name]] for name in in_file_order})
    if VERSION_KEY in cells:
        check_version(cells[VERSION_KEY].iloc[0])
    others = rows.drop(columns=[*spelled.values(), ""], errors="ignore")
    others = others.loc[:, ~others.isin(["", "0", "0.0", "False"]).all()]
    units = {
        name: stated.get(heading) or _name_and_unit(heading)[1]
        for name, heading in [*zip(others, others, strict=True), *spelled.items()]
    }
    empty_lines = is_empty.index[is_empty]
    unended = "".join(_columns_among(headings[-1:], known)) if lines[-1] else ""
    return Table(cells, others, spelled, units, _decimal_mark(cells), empty_lines, unended)


def _name_and_unit(heading: str) -> tuple[str, str]:
    """`Half wave (deg)` and `half_wave_deg` both give ("HALFWAVE", "deg")."""
    found = re.fullmatch(rf"(?i)(.+?)\s*(?:[(\[] *(.*?) *[)\]]|[_ /]({UNITS}))", heading)
    return (plain(found[1]), found[2] or found[3] or "") if found else (plain(heading), "")


def _columns_among(headings: Sequence[str], known: set[str]) -> dict[str, str]:
    """The heading of each `known` column that is there. Its own name goes before its aliases."""
    spellings = {_name_and_unit(heading)[0]: heading for heading in reversed(headings)}
    if len(headings) and not headings[0]:  # pandas' and R's row numbers
        spellings.setdefault("INDEX", "")
    found: dict[str, str] = {}
    for name in known:
        for spelling in [plain(name), *ALIASES.get(name, "").split("|")]:
            if spelling and spelling in spellings:
                found.setdefault(name, spellings[spelling])
    return found


def _find_header(lines: list[str], layouts: Layouts, known: set[str]) -> tuple[int, str, list[str]]:
    """The number of the line that is most like a header, its separator, and its headings.

    It must name every column of a layout. A title or a comment may name them too. So a plain line
    goes before a comment, then the one with more known names, and then the one with fewer others.
    """
    candidates = []
    named = set[str]()
    for number, line in enumerate(lines, 1):
        for separator in sorted(SEPARATORS, key=lambda separator: separator not in line):
            headings = _split(line, separator)
            names = set(_columns_among(headings, known))
            named = max(named, names - {"index", "frame"}, key=len)
            if any(map(names.issuperset, layouts)):
                merit = (not COMMENT.match(line), len(names), -len(list(filter(None, headings))))
                candidates.append((merit, (number, separator, headings)))
        if candidates and NUMBERS_ONLY.fullmatch(line):
            break
    if candidates:
        return max(candidates, key=lambda candidate: candidate[0])[1]

    above = next((n for n, line in enumerate(lines) if NUMBERS_ONLY.fullmatch(line)), 1)
    if layouts == [COMPONENTS] and len(named) < 3:  # a Mueller matrix needs no header
        for (number, line), separator in product(enumerate(lines), SEPARATORS):
            cells = _split(line, separator)
            if cells[-4:] == list("0123"):  # pandas has numbered its columns
                return number + 1, separator, [*cells[:-4], *COMPONENTS]
            if len(cells) == 4 and NUMBERS_ONLY.fullmatch(line):
                return number, separator, list(COMPONENTS)
    nearest = max(layouts, key=lambda layout: len(named & set(layout)) / len(layout))
    lacking = next(name for name in nearest if name not in named)
    cause = f"the column {lacking} is missing" if named else "no header names its columns"
    if above:
        cause += f" (line {above} reads {lines[above - 1][:100]!r})"
    wanted = "; or ".join(map(", ".join, layouts))
    raise InputError(f"{cause}. It needs the columns {wanted}")


def _split(line: str, separator: str) -> list[str]:
    """A header's cells, less any blank ones at its end."""
    line = line.lstrip("#% ")[:10_000]
    if separator == " ":  # "Beam 1" and "time (s)" stay in one piece
        line = re.sub(r"(?<=[^\W\d]) (?=\d\b)|(?<=\S) (?=[(\[])", "", " ".join(line.split()))
    cells = next(csv.reader([line.rstrip(separator)], delimiter=separator, skipinitialspace=True))
    return [cell.strip(" \t'") for cell in cells]


def _read_rows(lines: list[str], start: int, separator: str, headings: list[str]) -> pd.DataFrame:
    """The cells under the header, which is line `start`."""
    width = len(headings)
    body = {
        number: " ".join(line.split()) if separator == " " else line
        for number, line in enumerate(lines[start:], start + 1)
        # The header comes again where two files were joined.
        if line.strip() and not COMMENT.match(line) and line not in lines[start - 1 : start]
    }
    # A first row of our own gives one more column, for whatever lies beyond the header's.
    text = "\n".join([separator.join("0" * (width + 1)), *body.values()])
    rows = pd.read_csv(
        io.StringIO(re.sub(r"\s#\s.*", "", text)),
        sep=separator,
        header=None,
        dtype=object,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        engine="python",
        on_bad_lines=lambda cells: [*cells[:width], "".join(cells[width:])],
    )[1:]
    if len(rows) != len(body):
        raise InputError("a quotation mark is not closed on its line, or stands inside a cell")
    is_short = rows[width - 1].isna().to_numpy()
    rows = rows.fillna("").map(lambda cell: cell.strip(" \t'")).astype(object).set_axis(list(body))

    for line in rows.index[is_short & ~rows.isin(["", "-"]).all(axis=1)]:
        raise InputError(f"line {line} has fewer values than the header: is the file truncated?")
    is_long = rows[width] != ""
    if is_long.all() and rows[0].map(str.isdecimal).all() and rows[0].is_unique:
        return rows.set_axis(["", *headings], axis=1)  # R writes its row numbers with no heading
    for line in rows.index[is_long]:
        raise InputError(f"line {line} has more values than the header: has it decimal commas?")
    return rows.drop(columns=width).set_axis(headings, axis=1)


def _as_numbers(cells: pd.Series, mark: str) -> Floats:
    """NaN where a cell is no number with this decimal `mark`.

    The other mark, a space or an apostrophe may separate the thousands, and nothing else.
    """
    separator = "[' " + ",.".replace(mark, "") + "]"
    is_grouped = cells.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{mark}]\d*)?")
    cells = cells.mask(is_grouped, cells.str.replace(separator, "", regex=True))
    cells = cells.mask(cells.str.contains(separator)).str.replace(",", ".")
    # pandas decides what is a number. Its own conversion would be off in the last digit.
    return cells.where(pd.to_numeric(cells, errors="coerce").notna()).to_numpy(float)


def _decimal_mark(cells: pd.DataFrame) -> str:
    """The mark with which more of the cells are numbers."""
    every = cells.stack()
    has_comma = every.str.contains(",")
    if not has_comma.any():
        return "."
    by_point, by_comma = (np.isfinite(_as_numbers(every, mark)) for mark in ".,")
    if by_point.sum() == by_comma.sum():
        for (line, name), cell in every[by_comma & has_comma].items():
            raise InputError(
                f"line {line}, column {name}: the comma in {cell!r} may be a decimal mark "
                "or a thousands separator; write the numbers with decimal points"
            )
    return "," if by_comma.sum() > by_point.sum() else "."
