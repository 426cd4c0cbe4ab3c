"""Writing so that a file is either whole or absent, whatever happens meanwhile.

Each run writes to a hidden file of its own, `.NAME.TOKEN.part`, and holds a lock on
`.NAME.TOKEN.part.lock` meanwhile. The system drops the lock when the run dies, which is how the
next run tells a leftover from a live run's file. (HDF5 wants the file's own lock for itself.)
"""

import glob
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from subnyquist.core.errors import OutputError

if sys.platform != "win32":
    import fcntl

_in_use: set[Path] = set()
"""This process's scratch files."""


@contextmanager
def scratch(path: Path, purpose: str = "") -> Iterator[Path]:
    """A hidden file beside `path`, removed afterwards. Failures to write it name `path`."""
    stem = f".{path.name[:150]}{purpose}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_leftovers(path.parent, stem)
        with _claimed(path.parent, stem) as part:
            part.touch()
            yield part
    except OutputError:
        raise
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        raise OutputError(f"cannot write {path}: {_cause(error, path.parent)}") from error


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` only if the block succeeds.

    A file that it replaces hands on its permissions.
    """
    with scratch(Path(path)) as part:
        mode = (Path(path) if Path(path).exists() else part).stat().st_mode
        _set_mode(part, mode | stat.S_IRUSR | stat.S_IWUSR)
        with part.open("r+b") as file:
            yield part
            # A writer that appends would have begun anew, without what it had written before.
            if not (part.exists() and os.path.samestat(os.fstat(file.fileno()), part.stat())):
                raise OutputError(f"cannot write {path}: another program removed {part.name}")
            os.fsync(file.fileno())
        _set_mode(part, mode)
        part.replace(path)


def _set_mode(path: Path, mode: int) -> None:
    with suppress(OSError):  # some file systems have no permissions
        path.chmod(stat.S_IMODE(mode))


def write_text(text: str, path: str | Path) -> None:
    with replacing(path) as part:
        part.write_text(text, encoding="utf-8", newline="")


def require_room(folder: Path, needed: int) -> None:
    """Refuse a folder that cannot be written to, or that has less than `needed` bytes free."""
    with scratch(folder / "results"):
        free = shutil.disk_usage(folder).free
    if free < needed:
        raise OutputError(
            f"cannot write to {folder}: the disk is nearly full "
            f"({free / 1e6:.0f} MB free, {needed / 1e6:.0f} MB needed)"
        )


def discard_scratch() -> None:
    """Remove this process's scratch files, when there is no time to unwind."""
    for part in list(_in_use):
        _remove(part)


@contextmanager
def _claimed(folder: Path, stem: str) -> Iterator[Path]:
    """A new name for a scratch file, which other runs leave alone until this block ends."""
    while True:
        part = folder / f"{stem}.{os.getpid()}-{secrets.token_hex(4)}.part"
        _in_use.add(part)
        try:
            with _lock_of(part).open("xb") as lock:
                if sys.platform != "win32":
                    with suppress(OSError):  # some network file systems have no locks
                        fcntl.flock(lock, fcntl.LOCK_EX)
                if _lock_of(part).exists():  # else it was taken for a leftover before it was locked
                    yield part
                    return
        finally:
            _remove(part)
            _in_use.discard(part)


def _remove_leftovers(folder: Path, stem: str) -> None:
    """Remove the scratch files of killed runs. A file that may be in use stays."""
    pattern = f"{glob.escape(stem)}.[0-9]*.part"
    locked = {lock.with_suffix("") for lock in folder.glob(f"{pattern}.lock")}
    for part in {*folder.glob(pattern), *locked} - _in_use:
        with suppress(OSError):
            if sys.platform == "win32" or not _lock_of(part).exists():
                _lock_of(part).unlink(missing_ok=True)  # Windows refuses while it is open
                part.unlink()
            else:
                with _lock_of(part).open("r+b") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _remove(part)


def _lock_of(part: Path) -> Path:
    return part.with_name(f"{part.name}.lock")


def _remove(part: Path) -> None:
    for file in (part, _lock_of(part)):
        with suppress(OSError):
            file.unlink()


def _cause(error: Exception, folder: Path) -> str:
    # The NetCDF library reports a full disk as "HDF error", or as "Permission denied".
    with suppress(OSError):
        if shutil.disk_usage(folder).free < 1_000_000:
            return "the disk is full"
    if isinstance(error, FileExistsError | NotADirectoryError):
        return f"{folder} is not a folder"
    if isinstance(error, OSError) and error.strerror and "NetCDF" not in error.strerror:
        return error.strerror.lower()
    return f"{error} (is the disk or the quota full?)"
