"""Text as people save it: any usual encoding, line ending and way of writing a number."""

import codecs
import gzip
import math
import re
import zlib
from pathlib import Path

from subnyquist.core import checks
from subnyquist.core.errors import InputError
from subnyquist.files.formats import GZIP_MAGIC, require_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("\ufeff\u200b\x1a")
)
BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "indef", "<na>", "nat"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
# With these, 1,234 and 1.234 can each be read in two ways.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def read_text(path: Path, limit: int = checks.MAX_TEXT_BYTES) -> str:
    """The file's text with \\n line ends, plain spaces and plain minus signs."""
    checks.within(f"{path}: its size in bytes", require_file(path), limit)
    raw = path.read_bytes()
    if raw.startswith(GZIP_MAGIC):
        raw = _unzipped(path, limit)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if "\0" in (text := decoded(raw, encoding)):
        raise InputError(f"{path}: this is not a text file; save it as plain text")
    return re.sub("\r+\n|\r", "\n", text).translate(_LOOKALIKES)


def decoded(raw: bytes, encoding: str = "utf-8") -> str:
    """What is not in `encoding` is taken to be from Windows."""
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _unzipped(path: Path, limit: int) -> bytes:
    try:
        with gzip.open(path) as file:
            raw = file.read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: it is truncated or damaged") from None
    checks.within(f"{path}: its unzipped size in bytes", len(raw), limit)
    return raw


def proven_mark(cell: str) -> str | None:
    """The decimal mark, if `cell` can be read with only one."""
    last = max(cell.rfind(","), cell.rfind("."))
    if last < 0:
        return None
    mark, other = cell[last], ",."[cell[last] == ","]
    if _GROUPED[mark].fullmatch(cell):
        return other if cell.count(mark) > 1 else None
    return mark if parse_number(cell, mark) is not None else None


def parse_number(cell: str, mark: str) -> float | None:
    """`cell` with the decimal `mark`: NaN if it is blank, None if it is no number."""
    if mark == "." and _NUMBER.fullmatch(cell):
        return float(cell)
    if cell.lower() in BLANKS:
        return math.nan
    whole, point, rest = cell.partition(mark)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([,.' ]\d{3})+", whole):
        whole = re.sub(r"[,.' ]", "", whole)
    elif "." in whole:
        return None
    plain = (whole + "." * len(point) + rest).lower().replace("d", "e")  # Fortran writes 1d-3
    return float(plain) if _NUMBER.fullmatch(plain) else None
