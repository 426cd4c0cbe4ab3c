"""The one reader of text tables: counts, modulation, calibration, seeing and Stokes profiles.

The header is found by the column names that the caller expects, and the separator is whichever
one reveals them. pandas' sniffing was no substitute: it takes titles for headers, and cannot
say which line holds a bad value.
"""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.core.notices import about
from subnyquist.files.formats import VERSION_KEY, check_version
from subnyquist.files.text import parse_number, proven_mark, read_text

TableLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame

SEPARATORS = (";", "\t", ",", "|", " ")
HEADER_WITHIN = 1000
UNITS = (
    r"deg(?:rees?)?|°|[muµ]?rad(?:ians?)?|waves|k?hz|[mnuµ]?s|sec(?:onds)?|min|days?|[mhb]?jd|utc?"
    r"|angstrom|[nuµ]m|arcsec|mas|pix(?:els?)?|px|m?mag|adu|dn|db"
)
COMMENT_MARKS = ("#", "%", "//", "!")

# These start like comments, but stand in a row's first cell: #DIV/0!, #N/A, ####.
_SPREADSHEET_ERROR = re.compile(
    r'#[^\s\d#][^\s,;]*[!?]"?([,;\t]|$)|(?i:#N/?[ADV])\b|#+"?[,;\t][-"\d#]'
)
_NUMBERS_ONLY = re.compile(r"(?=.*\d)[-+\d\s.,;|\"eE]*")
_UNIT_CELL = re.compile(rf"-?|[(\[].*[)\]]|{UNITS}|counts?|e-|a\.u\.", re.IGNORECASE)


@dataclass
class Table:
    """Cells by column, still as text. Rows with nothing in them are set aside."""

    cells: dict[str, list[str]]
    headings: dict[str, str]
    """Of each column, as the file spells it."""
    units: dict[str, str]
    """As stated in the header, such as "deg" from `half_wave (deg)`; else empty."""
    others: dict[str, set[str]]
    """By heading, the values of the columns that are not read, unless all are zero or blank."""
    lines: list[int]
    gaps: list[int]
    """For each row of bare separators or dashes, the number of rows before it."""
    ends_cleanly: bool

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, names: Iterable[str]) -> bool:
        return all(name in self for name in names)

    def unit(self, name: str) -> str:
        """In lower case, for where mJy need not be told from MJy."""
        return self.units[name].lower()

    def numbers(self, *names: str, blanks: bool = False) -> Floats:
        """The columns `names`, shape (row, column)."""
        return np.column_stack([self.column(name, blanks) for name in names])

    def column(self, name: str, blanks: bool = False) -> Floats:
        """Blank cells are NaN if `blanks` allows them."""
        if name not in self:
            raise InputError(f"the column {name} is missing")
        mark, values = self._decimal_mark(name), []
        for line, cell in zip(self.lines, self.cells[name], strict=True):
            value = parse_number(cell, mark)
            if value is None or not (blanks or np.isfinite(value)):
                problem = f"{cell[:40]!r} is not a finite number" if cell else "it is blank"
                raise InputError(f"line {line}, column {name}: {problem}")
            values.append(value)
        return np.array(values)

    @cached_property
    def _marks(self) -> dict[str, set[str]]:
        """For each column, the decimal marks that its cells prove."""
        return {
            name: {mark for cell in cells if (mark := proven_mark(cell))}
            for name, cells in self.cells.items()
        }

    def _decimal_mark(self, name: str) -> str:
        proven = self._marks[name] or set().union(*self._marks.values())
        if len(proven) == 1:
            return next(iter(proven))
        for line, cell in zip(self.lines, self.cells[name], strict=True):
            if "," in cell and parse_number(cell, ",") is not None:
                raise InputError(
                    f"line {line}, column {name}: the comma in {cell!r} may be a decimal mark "
                    "or a thousands separator; write the numbers with decimal points"
                )
        return "."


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

    With no header, the columns are `headless`.
    """
    checks.within("the number of lines", text.count("\n"), 3 * checks.MAX_STEPS)
    known = {_squeeze(name): name for names in (*layouts, optional) for name in names}
    known |= {_squeeze(alias): name for alias, name in (aliases or {}).items()}
    known[_squeeze(VERSION_KEY)] = VERSION_KEY
    lines = text.split("\n")
    start, separator, header = _find_header(lines, layouts, known, headless)
    while not header[-1]:
        header.pop()
    rows, gaps, unit_row = _read_rows(lines, start, separator, header)
    header, columns = _columns(header, rows)
    names = _names(header, known, required={name for layout in layouts for name in layout})
    if not _squeeze(header[0]) and _is_index(columns[0]) and "index" not in names.values():
        names[0] = "index"

    table = Table({}, {}, {}, {}, list(rows), gaps, ends_cleanly=max(rows) < len(lines))
    in_comments = _ecsv_units(lines[:start]) if text.startswith("# %ECSV") else {}
    for at, (heading, cells) in enumerate(zip(header, columns, strict=True)):
        if (name := names.get(at)) == VERSION_KEY:
            check_version(cells[0])
        elif name:
            unit = in_comments.get(heading) or _name_and_unit(heading)[1] or unit_row.get(at, "")
            table.cells[name], table.headings[name], table.units[name] = cells, heading, unit
        elif heading and not set(cells) <= {"", "0", "0.0", "False"}:
            table.others[heading] = set(cells)
    return table


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"it is not a table: {error}") from None
    else:
        cells = line.split(separator)
    return [cell.strip().strip("'") for cell in cells]


def _squeeze(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _name_and_unit(cell: str) -> tuple[str, str]:
    """`Half wave (deg)` and `half_wave_deg` both give ("halfwave", "deg")."""
    found = re.fullmatch(rf"(.+?)\s*(?:[(\[](.*)[)\]]|[_ /]({UNITS}))", cell, re.IGNORECASE)
    if not found:
        return _squeeze(cell), ""
    return _squeeze(found[1]), (found[2] or found[3] or "").strip()


def _find_header(
    lines: list[str],
    layouts: Sequence[Sequence[str]],
    known: Mapping[str, str],
    headless: Sequence[str],
) -> tuple[int, str, list[str]]:
    """The number, separator and cells of the line that names every column of a layout.

    A comment or a title may name them too, so such a line counts only if no better one follows.
    """
    found, closest, seen = None, set[str](), list[str]()
    for number, line in enumerate(lines[:HEADER_WITHIN]):
        is_comment = line.lstrip().startswith(COMMENT_MARKS) or _is_idl_comment(line)
        is_row = not is_comment and bool(_NUMBERS_ONLY.fullmatch(line))
        if is_row and found:
            break
        for separator, cells in _splittings(line.lstrip("#%/!; ") if is_comment else line):
            names = {known.get(_name_and_unit(cell)[0], "") for cell in cells} - {""}
            closest = max(closest, names, key=len)
            if any(names >= set(layout) for layout in layouts):
                found = number, separator, cells
                if not is_comment and 2 * len(names) > len(cells):
                    return found
                break
        if is_row and not found:
            for separator, cells in _splittings(line):
                if headless and len(closest) < 3 and sum(map(bool, cells)) == len(headless):
                    return number - 1, separator, list(headless)
            seen = seen or _names_above(lines[:number]) or [""]
    if found:
        return found
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty")
    nearest = max(layouts, key=lambda layout: len(closest & set(layout)) / len(layout))
    lacking = [name for name in nearest if name not in closest]
    cause = f"the column {lacking[0]} is missing" if closest else "there is no header line"
    if any(seen):
        listed = ", ".join(name[:30] for name in seen[:12])
        cause = f"{cause} (it has {listed})" if closest else f"its columns are {listed}"
    wanted = "; or ".join(", ".join(layout) for layout in layouts)
    raise InputError(f"{cause}. It needs the columns {wanted}")


def _splittings(line: str) -> Iterator[tuple[str, list[str]]]:
    """By each separator, those in the line first: else `,x` would pass for the single column x."""
    for separator in sorted(SEPARATORS, key=lambda own: own not in line.strip(" ")):
        # With spaces, "Beam 1" and "time (s)" are kept in one piece.
        joined = re.sub(r"(?<=[^\W\d]) (?=\d\b)|(?<=\S) (?=[(\[])", "", line)
        yield separator, _split(joined if separator == " " else line, separator)


def _is_idl_comment(line: str) -> bool:
    """`; I Q U V`, but not `;I;Q;U;V`, whose first column has no name."""
    return bool(re.fullmatch(r"\s*;+(\s[^;]*|[^;\s]+[\s,][^;]*)", line))


def _names_above(lines: list[str]) -> list[str]:
    """The cells of the last line with anything in it, which is where a header would be."""
    line = next((own for own in reversed(lines) if own.strip()), "").lstrip("#%/!; ")
    separator = next((own for own in SEPARATORS if own in line), ",")
    return [cell for cell in _split(line, separator) if cell]


def _ecsv_units(preamble: list[str]) -> dict[str, str]:
    """Astropy's tables state their units in comments above the header."""
    return dict(re.findall(r"\{name: ([^,}]+), unit: '?([^,}']+)", "\n".join(preamble)))


def _read_rows(
    lines: list[str], start: int, separator: str, header: list[str]
) -> tuple[dict[int, list[str]], list[int], dict[int, str]]:
    """The rows by their line's number, `Table.gaps`, and the cells of any row of units."""
    rows, gaps, units = dict[int, list[str]](), [], {}
    comment_marks = (*COMMENT_MARKS, "```") if separator == ";" else (*COMMENT_MARKS, "```", ";")
    for number, line in enumerate(lines[start + 1 :], start + 2):
        bare = line.lstrip(' "')
        if bare.startswith(comment_marks) and not _SPREADSHEET_ERROR.match(bare):
            continue
        cells = _split(re.sub(r"\s#\s.*", "", line) if "#" in line else line, separator)
        if set(cells) <= {"", "-"}:
            gaps += [len(rows)] * (len(cells) > 1)
        elif not rows and all(_UNIT_CELL.fullmatch(cell) for cell in cells):
            units = dict(enumerate(cell.strip("([-])") for cell in cells))
        elif cells[: len(header)] != header:  # files joined end to end repeat their header
            rows[number] = cells
    if not rows:
        raise InputError("there are no rows under the header")
    return rows, gaps, units


def _columns(header: list[str], rows: dict[int, list[str]]) -> tuple[list[str], list[list[str]]]:
    """A heading for each column, and its cells."""
    # R, and pandas with spaces, write an index column that has no heading.
    is_wider = all(len(row) == len(header) + 1 and row[-1] for row in rows.values())
    if is_wider and _is_index([row[0] for row in rows.values()]):
        header = ["", *header]
    for number, row in rows.items():
        if len(row) < len(header) or any(row[len(header) :]):
            cause = "is the file truncated?" if len(row) < len(header) else "decimal commas?"
            raise InputError(
                f"line {number} has {len(row)} values, and the header {len(header)} ({cause})"
            )
    return header, [[row[at] for row in rows.values()] for at in range(len(header))]


def _names(header: list[str], known: Mapping[str, str], required: set[str]) -> dict[int, str]:
    """By position. Of two that go by one name, that with the name itself or the earlier alias."""
    spellings, names = [_name_and_unit(cell)[0] for cell in header], dict[int, str]()
    for squeezed, name in known.items():
        if squeezed in spellings and name not in names.values():
            # One time may be given in two units, and two columns err can be done without.
            if spellings.count(squeezed) == 1 or name == "time":
                names[spellings.index(squeezed)] = name
            elif name in required or squeezed == _squeeze(name):
                raise InputError(f"the column {name} appears twice in the header")
    return names


def _is_index(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)
