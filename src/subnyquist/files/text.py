"""Text as people save it: in any usual encoding, with any line ending, zipped or not."""

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from charset_normalizer import from_bytes

from subnyquist.core import checks
from subnyquist.core.errors import InputError
from subnyquist.files.formats import GZIP_MAGIC, beginning_of

ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ", "\ufeff\u200b\x1a")
"""Typographic minus signs and spaces become plain ones, and invisible marks go."""


def read_text(path: Path, limit: int = checks.MAX_TEXT_BYTES) -> str:
    """The file's text with \\n line ends, plain spaces and plain minus signs."""
    is_zipped = beginning_of(path).startswith(GZIP_MAGIC)
    checks.within(f"{path}: its size in bytes", path.stat().st_size, limit)
    raw = _unzipped(path, limit) if is_zipped else path.read_bytes()
    text = decoded(raw)
    if not text or "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as plain text, in UTF-8")
    return re.sub("\r+\n|\r", "\n", text).translate(_LOOKALIKES)


def decoded(raw: bytes) -> str:
    """Empty if the bytes are in none of the `ENCODINGS`."""
    with suppress(UnicodeDecodeError):  # a short text in UTF-8 may also pass for cp1252
        return raw.decode("utf-8-sig")
    return str(from_bytes(raw, cp_isolation=ENCODINGS).best() or "")


def _unzipped(path: Path, limit: int) -> bytes:
    try:
        with gzip.open(path) as file:
            raw = file.read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: it is truncated or damaged") from None
    checks.within(f"{path}: its unzipped size in bytes", len(raw), limit)
    return raw
