"""The one reader of text tables: counts, modulation, calibration, seeing and Stokes profiles.

pandas reads the rows. We tell it where they begin and what separates them, since it would take a
title for the header: the header is the line that best names the columns that the caller expects.
"""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, about, naming
from subnyquist.files.formats import VERSION_KEY, check_version
from subnyquist.files.text import read_text

TableLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame

SEPARATORS = (";", "\t", ",", " ")
HEADER_WITHIN = 1000
"""The header is sought within this many lines."""
UNITS = (
    r"deg(?:rees?)?|°|[muµ]?rad(?:ians?)?|waves|k?hz|[mnuµ]?s|sec(?:onds)?|min|days?|[mhb]?jd|utc?"
    r"|angstrom|[nuµ]m|arcsec|mas|pix(?:els?)?|px|m?mag|adu|dn|db"
)
BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "indef", "<na>", "nat"}
COMMENT = re.compile(r'\s*"?(%|```|#(?![^\s\d#][^\s,;]*[!?]|N/A|#*"?[,;\t]))')
"""A spreadsheet's errors begin like a comment, but are cells: #DIV/0!, #N/A, ####."""
NUMBER = {
    ".": r"(?i)[+-]?((?=\.?\d)(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?(e[+-]?\d+)?|inf(inity)?)",
    ",": r"(?i)[+-]?((?=,?\d)(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?(e[+-]?\d+)?|inf(inity)?)",
}
"""A number's pattern for each decimal mark.

The other mark, a space or an apostrophe may separate the thousands.
"""

_NUMBERS_ONLY = re.compile(r"(?=.*\d)[-+\d\s.,;\"eE]*")
_UNIT_CELL = rf"(?i)-?|[(\[].*[)\]]|{UNITS}|counts?|e-|a\.u\."


@dataclass(frozen=True)
class Table:
    """Cells that are still text. A row's label is the number of its line in the file."""

    cells: pd.DataFrame
    """The columns that the caller expects, by its names for them."""
    others: pd.DataFrame
    """The other columns, by their headings, unless they hold only zeros and blanks."""
    headings: dict[str, str]
    """The heading of each column of `cells`, as the file spells it."""
    units: dict[str, str]
    """As stated in the header, such as "deg" from `half_wave (deg)`; else empty."""
    decimal_mark: str
    gaps: list[int]
    """For each row of bare separators or dashes, the number of rows before it."""

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def lines(self) -> pd.Index:
        return self.cells.index

    def has(self, names: Iterable[str]) -> bool:
        return all(name in self for name in names)

    def unit(self, name: str) -> str:
        """In lower case, for where mJy need not be told from MJy."""
        return self.units[name].lower()

    def rows(self, kept: list[int]) -> "Table":
        return replace(self, cells=self.cells.iloc[kept], others=self.others.iloc[kept])

    def numbers(self, *names: str, blanks: bool = False) -> Floats:
        """The columns `names`, shape (row, column)."""
        return np.column_stack([self.column(name, blanks) for name in names])

    def column(self, name: str, blanks: bool = False) -> Floats:
        """Blank cells are NaN if `blanks` allows them."""
        if name not in self:
            raise InputError(f"the column {name} is missing")
        cells = self.cells[name]
        is_number = cells.str.fullmatch(NUMBER[self.decimal_mark])
        thousands = "' " + ",.".replace(self.decimal_mark, "")
        plain = cells.str.translate(str.maketrans(self.decimal_mark, ".", thousands))
        values = plain.where(is_number).to_numpy(float)
        is_right = (is_number | is_blank(cells)) if blanks else np.isfinite(values)
        for line, cell in cells[~is_right].items():
            problem = f"{cell[:40]!r} is not a finite number" if cell else "it is blank"
            raise InputError(f"line {line}, column {name}: {problem}")
        return values


class _Header(NamedTuple):
    line: int
    """Counted from 1; for a table with no header, the line before its first row."""
    separator: str
    headings: list[str]


def is_blank(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(BLANKS)


@contextmanager
def table_text(source: TableLike, name: str = "table") -> Iterator[str]:
    """The table as text. Errors and warnings inside are given its path, or a DataFrame's `name`."""
    label = name if isinstance(source, pd.DataFrame) else Path(source)
    with naming(label), about(label):
        yield source.to_csv() if isinstance(source, pd.DataFrame) else read_text(Path(source))


def parse_table(
    text: str,
    layouts: Sequence[Sequence[str]],
    optional: Iterable[str] = (),
    aliases: Mapping[str, str] | None = None,
    headless: Sequence[str] = (),
) -> Table:
    """A table that has all the columns of one of `layouts`, and any of `optional`.

    `aliases` gives the column's name for each other name that it goes by. A table may do without
    a header if it has just the columns `headless`.
    """
    checks.within("the number of lines", text.count("\n"), 3 * checks.MAX_STEPS)
    known = {
        _squeeze(name): name for names in (*layouts, optional, [VERSION_KEY]) for name in names
    }
    known |= {_squeeze(alias): name for alias, name in (aliases or {}).items()}
    lines = text.split("\n")
    header = _find_header(lines[:HEADER_WITHIN], layouts, known, headless)
    rows, headings = _read_rows(lines, header)

    # Astropy's ECSV states the units in comments. Other tables may have a row of them.
    preamble = "\n".join(lines[: header.line])
    stated = dict(re.findall(r"\{name: ([^,}]+), unit: '?([^,}']+)", preamble))
    is_empty = rows.isin(["", "-"]).all(axis=1)
    if rows.iloc[0].str.fullmatch(_UNIT_CELL).all() and not is_empty.iloc[0]:
        stated = dict(zip(headings, rows.iloc[0].str.strip("([-])"), strict=True))
        rows = rows.iloc[1:]
        is_empty = is_empty.iloc[1:]
    gaps = (~is_empty).cumsum()[is_empty].tolist()
    rows = rows[~is_empty]
    if rows.empty:
        raise InputError("there are no rows under the header")

    names = _names(headings, known)
    cells = rows[list(names)].rename(columns=names)
    if VERSION_KEY in cells:
        check_version(cells[VERSION_KEY].iloc[0])
    unread = [at for at in rows if at not in names and headings[at]]
    others = rows[unread].loc[:, ~rows[unread].isin(["", "0", "0.0", "False"]).all()]
    others = others.rename(columns=dict(enumerate(headings)))
    spelled = {name: headings[at] for at, name in names.items()}
    units = {
        name: _name_and_unit(heading)[1] or stated.get(heading, "")
        for name, heading in spelled.items()
    }
    others = others.loc[:, ~others.columns.duplicated()]
    return Table(cells, others, spelled, units, _decimal_mark(cells), gaps)


def _squeeze(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _name_and_unit(heading: str) -> tuple[str, str]:
    """`Half wave (deg)` and `half_wave_deg` both give ("halfwave", "deg")."""
    found = re.fullmatch(rf"(.+?)\s*(?:[(\[](.*)[)\]]|[_ /]({UNITS}))", heading, re.IGNORECASE)
    if not found:
        return _squeeze(heading), ""
    return _squeeze(found[1]), (found[2] or found[3] or "").strip()


def _find_header(
    lines: list[str],
    layouts: Sequence[Sequence[str]],
    known: Mapping[str, str],
    headless: Sequence[str],
) -> _Header:
    """Of the lines that name every column of a layout, the one that is most like a header.

    A title or a comment may name them too. So a plain line goes before a comment, then the one
    with more known names, and then the one with fewer other words.
    """
    candidates = []
    named = set[str]()
    for number, line in enumerate(lines, 1):
        for separator, cells in _splittings(line):
            names = {known.get(_name_and_unit(cell)[0], "") for cell in cells} - {""}
            named = max(named, names, key=len)
            if any(names >= set(layout) for layout in layouts):
                merit = (not COMMENT.match(line), len(names), -len(list(filter(None, cells))))
                candidates.append((merit, _Header(number, separator, cells)))
        if candidates and _NUMBERS_ONLY.fullmatch(line):
            break
    if candidates:
        return max(candidates, key=lambda candidate: candidate[0])[1]

    first_row = next((n for n, line in enumerate(lines) if _NUMBERS_ONLY.fullmatch(line)), 1)
    for separator, cells in _splittings(lines[first_row]) if headless and len(named) < 3 else ():
        if len(cells) == len(headless):
            return _Header(first_row, separator, list(headless))
    nearest = max(layouts, key=lambda layout: len(named & set(layout)) / len(layout))
    lacking = [name for name in nearest if name not in named]
    cause = f"the column {lacking[0]} is missing" if named else "no header names its columns"
    if first_row and lines[first_row - 1].strip():
        cause += f" (line {first_row} reads {lines[first_row - 1][:100]!r})"
    wanted = "; or ".join(", ".join(layout) for layout in layouts)
    raise InputError(f"{cause}. It needs the columns {wanted}")


def _splittings(line: str) -> Iterator[tuple[str, list[str]]]:
    """The line's cells by each separator, less any blank ones at its end."""
    line = line.lstrip("#% ")[:10_000]
    for separator in sorted(SEPARATORS, key=lambda separator: separator not in line):
        if separator == " ":  # "Beam 1" and "time (s)" stay in one piece
            line = re.sub(r"(?<=[^\W\d]) (?=\d\b)|(?<=\S) (?=[(\[])", "", " ".join(line.split()))
        cells = next(
            csv.reader([line.rstrip(separator)], delimiter=separator, skipinitialspace=True)
        )
        yield separator, [cell.strip(" \t'") for cell in cells]


def _read_rows(lines: list[str], header: _Header) -> tuple[pd.DataFrame, list[str]]:
    """The cells under the header, with their columns numbered, and a heading for each column."""
    width = len(header.headings)
    separator = header.separator
    repeated = lines[header.line - 1 : header.line]  # the header, as where two files were joined
    body = {
        number: " ".join(line.split()) if separator == " " else line
        for number, line in enumerate(lines[header.line :], header.line + 1)
        if line.strip() and not COMMENT.match(line) and line not in repeated
    }
    if not body:
        raise InputError("there are no rows under the header")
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
    if is_long.all() and rows[0].str.isdecimal().all() and rows[0].is_unique:
        return rows, ["", *header.headings]  # R writes its row numbers with no heading
    for line in rows.index[is_long]:
        raise InputError(f"line {line} has more values than the header: has it decimal commas?")
    return rows.drop(columns=width), header.headings


def _names(headings: list[str], known: Mapping[str, str]) -> dict[int, str]:
    """The name of each known column, by its position. A name goes before its aliases."""
    spellings = [_name_and_unit(heading)[0] for heading in headings]
    if not headings[0] and "index" not in spellings:  # pandas' and R's row numbers
        spellings[0] = "index"
    names: dict[int, str] = {}
    for spelling, name in known.items():
        if spelling in spellings and name not in names.values():
            if spellings.count(spelling) > 1 and name != "time":  # which may come in two units
                raise InputError(f"the column {name} appears twice in the header")
            names[spellings.index(spelling)] = name
    return dict(sorted(names.items()))


def _decimal_mark(cells: pd.DataFrame) -> str:
    """The mark with which more of the cells are numbers."""
    every = cells.stack()
    if not every.str.contains(",", regex=False).any():
        return "."
    fits = {mark: every.str.fullmatch(pattern) for mark, pattern in NUMBER.items()}
    if fits["."].sum() == fits[","].sum():
        for (line, name), cell in every[fits[","] & every.str.contains(",")].items():
            raise InputError(
                f"line {line}, column {name}: the comma in {cell!r} may be a decimal mark "
                "or a thousands separator; write the numbers with decimal points"
            )
    return max(fits, key=lambda mark: fits[mark].sum())
