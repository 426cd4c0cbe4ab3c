"""Writing so that a file is either whole or absent, whatever happens meanwhile.

A file is written in a hidden folder beside its place, `.NAME.RANDOM.part`, and then renamed.
"""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from subnyquist.core.errors import OutputError

_in_use: set[str] = set()
"""This process's scratch folders."""


@contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """A free name near `path`, which is removed afterwards. Failures to write it name `path`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        prefix = f".{path.name[:50]}."
        with TemporaryDirectory(".part", prefix, path.parent, ignore_cleanup_errors=True) as folder:
            _in_use.add(folder)
            try:
                yield Path(folder, "part")
            except (OSError, RuntimeError):
                # The NetCDF library reports a full disk as "HDF error", or as "Permission denied".
                _require_free(path.parent, 1_000_000)
                raise
            finally:
                _in_use.discard(folder)
    except OutputError:
        raise
    except (FileExistsError, NotADirectoryError) as error:
        raise OutputError(f"cannot write {path}: {path.parent} is not a folder") from error
    except OSError as error:
        raise OutputError(f"cannot write {path}: {str(error.strerror or error).lower()}") from error
    except RuntimeError as error:
        if "NetCDF" not in str(error):
            raise
        raise OutputError(f"cannot write {path}: {error} (is the quota full?)") from error


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` only if the block succeeds.

    A file that it replaces hands on its permissions.
    """
    with scratch(Path(path)) as part:
        yield part
        with part.open("r+b") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # there is no such file, or its file system has no permissions
            shutil.copymode(path, part)
        part.replace(path)


@contextmanager
def replacing_all(paths: Mapping[str, Path]) -> Iterator[dict[str, Path]]:
    """As `replacing`, for files that belong together: a failure leaves all of them as they were."""
    with ExitStack() as files:
        yield {name: files.enter_context(replacing(path)) for name, path in paths.items()}


def write_text(text: str, path: str | Path) -> None:
    with replacing(path) as part:
        part.write_text(text, encoding="utf-8", newline="")


def require_room(folder: Path, needed: int) -> None:
    """Refuse a folder that cannot be written to, or that has less than `needed` bytes free."""
    with scratch(folder / "results"):
        _require_free(folder, needed)


def _require_free(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if free < needed:
        raise OutputError(
            f"cannot write to {folder}: the disk is full, or nearly so "
            f"({free / 1e6:.0f} MB free, {needed / 1e6:.0f} MB needed)"
        )


def discard_scratch() -> None:
    """Remove this process's scratch folders, when there is no time to unwind."""
    for folder in list(_in_use):
        shutil.rmtree(folder, ignore_errors=True)
