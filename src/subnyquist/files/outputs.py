"""Checking the names of outputs, before any work is done."""

from collections.abc import Iterable
from pathlib import Path

from subnyquist.core.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse to write over an input, by any of its names, or twice to one file."""
    taken = {_identity(source): "an input" for source in inputs if source}
    for output in filter(None, outputs):
        if output.is_dir():
            raise InputError(f"{output}: the output is a folder; name a file")
        if role := taken.get(_identity(output)):
            raise InputError(f"{output}: the output is also {role}; choose another name")
        taken[_identity(output)] = "another output"


def _identity(path: Path) -> object:
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()
