"""The one reader of text tables: counts, modulation, seeing and Stokes profiles.

The header is found by the column names that the caller expects, and the separator is whichever
one reveals them. pandas' sniffing was no substitute: it takes titles for headers, and cannot
say which line holds a bad value.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.files.formats import VERSION_KEY, check_version
from subnyquist.files.tables.numerals import parse_number, proven_mark
from subnyquist.files.text import read_text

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

    path: Path
    cells: dict[str, list[str]]
    units: dict[str, str]
    """As stated in the header, in lower case, such as "deg" from `half_wave (deg)`; else empty."""
    lines: list[int]
    gaps: list[int]
    """For each row of bare separators or dashes, the number of rows before it."""
    ends_cleanly: bool
    headings: dict[str, str] = field(default_factory=dict)
    """Of each column, as the file spells it."""
    exact_units: dict[str, str] = field(default_factory=dict)
    """`units` in their own case, which tells mJy from MJy."""
    others: list[str] = field(default_factory=list)
    """The headings of the columns that are not read, unless they hold only zeros or blanks."""
    steady: set[str] = field(default_factory=set)
    """Those of `others` that hold one value throughout."""

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def numbers(self, *names: str, blanks: bool = False) -> Floats:
        """The columns `names`, shape (row, column). Blank cells are NaN if `blanks` allows them."""
        columns = []
        for name in names:
            if name not in self:
                raise InputError(f"{self.path}: the column {name} is missing")
            mark = self._decimal_mark(name)
            values = []
            for line, cell in zip(self.lines, self.cells[name], strict=True):
                value = parse_number(cell, mark)
                if value is None or not (blanks or np.isfinite(value)):
                    problem = f"{cell[:40]!r} is not a finite number" if cell else "it is blank"
                    raise InputError(f"{self.path}: line {line}, column {name}: {problem}")
                values.append(value)
            columns.append(values)
        return np.array(columns).T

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
                    f"{self.path}: line {line}, column {name}: the comma in {cell!r} may be a "
                    "decimal mark or a thousands separator; write the numbers with decimal points"
                )
        return "."


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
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


def read_table(
    path: Path,
    layouts: Sequence[Sequence[str]],
    optional: Iterable[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> Table:
    """Read a table that has all the columns of one of `layouts`, and any of `optional`.

    Of two columns that go by one name, that with the name itself is read, or the earlier alias.
    """
    return parse_table(path, read_text(path), layouts, optional, aliases)


def parse_table(
    path: Path,
    text: str,
    layouts: Sequence[Sequence[str]],
    optional: Iterable[str] = (),
    aliases: Mapping[str, str] | None = None,
    headless: Sequence[str] = (),
) -> Table:
    """As `read_table`, for the `text` of `path`. With no header, the columns are `headless`."""
    with naming(path):
        checks.within("the number of lines", text.count("\n"), 3 * checks.MAX_STEPS)
        known = {_squeeze(name): name for layout in (*layouts, optional) for name in layout}
        known |= {_squeeze(alias): name for alias, name in (aliases or {}).items()}
        known[_squeeze(VERSION_KEY)] = VERSION_KEY
        lines = text.split("\n")
        try:
            start, separator, header = _find_header(lines, layouts, known, headless)
            required = {name for layout in layouts for name in layout}
            table = _read_rows(path, lines, start, separator, header, known, required)
        except csv.Error as error:
            raise InputError(f"it is not a table: {error}") from None
        if text.startswith("# %ECSV"):
            _add_ecsv_units(table, lines[:start])
        table.units = {name: unit.lower() for name, unit in table.exact_units.items()}
        check_version(table.cells.pop(VERSION_KEY, [None])[0])
    return table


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


def _add_ecsv_units(table: Table, preamble: list[str]) -> None:
    """Astropy's tables state their units in comments above the header."""
    stated = dict(re.findall(r"\{name: ([^,}]+), unit: '?([^,}']+)", "\n".join(preamble)))
    for name, heading in table.headings.items():
        table.exact_units[name] = stated.get(heading, table.exact_units[name])


def _read_rows(
    path: Path,
    lines: list[str],
    start: int,
    separator: str,
    header: list[str],
    known: Mapping[str, str],
    required: set[str],
) -> Table:
    while not header[-1]:
        header.pop()
    rows: list[list[str]] = []
    units: dict[int, str] = {}  # from a row of units under the header
    numbers, gaps = [], []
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
            rows.append(cells)
            numbers.append(number)
    if not rows:
        raise InputError("there are no rows under the header")
    # R, and pandas with spaces, write an index column that has no name.
    if all(len(row) == len(header) + 1 and row[-1] for row in rows) and _is_index(rows):
        header = ["", *header]
    for number, row in zip(numbers, rows, strict=True):
        if len(row) < len(header) or any(row[len(header) :]):
            cause = "is the file truncated?" if len(row) < len(header) else "decimal commas?"
            raise InputError(
                f"line {number} has {len(row)} values, and the header {len(header)} ({cause})"
            )

    table = Table(path, {}, {}, numbers, gaps, numbers[-1] < len(lines))
    _take_columns(table, header, rows, units, known, required)
    return table


def _take_columns(
    table: Table,
    header: list[str],
    rows: list[list[str]],
    units: Mapping[int, str],
    known: Mapping[str, str],
    required: set[str],
) -> None:
    spellings = [_name_and_unit(cell) for cell in header]
    chosen: dict[str, int] = {}
    for squeezed, name in known.items():
        positions = [at for at, (own, _) in enumerate(spellings) if own == squeezed]
        if positions and name not in chosen:
            # One time may be given in two units, and two columns err can be done without.
            if not positions[1:] or name == "time":
                chosen[name] = positions[0]
            elif name in required or squeezed == _squeeze(name):
                raise InputError(f"the column {name} appears twice in the header")
    if not spellings[0][0] and _is_index(rows):
        chosen.setdefault("index", 0)
    names = {position: name for name, position in chosen.items()}
    for position, heading in enumerate(header):
        cells = [row[position] for row in rows]
        if name := names.get(position, ""):
            table.cells[name], table.headings[name] = cells, heading
            table.exact_units[name] = spellings[position][1] or units.get(position, "")
        elif heading and not set(cells) <= {"", "0", "0.0", "False"}:
            table.others.append(heading)
            if len(set(cells)) == 1:
                table.steady.add(heading)


def _is_index(rows: list[list[str]]) -> bool:
    first = [row[0] for row in rows]
    return all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
