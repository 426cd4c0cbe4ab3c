"""The files that a config names: as settings that Snakemake can track, and read for a job."""

import hashlib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from subnyquist.core.errors import naming
from subnyquist.dag.fingerprint import fingerprint

# Loaded by name, so that a job depends on a reader only if it is given such a file.
READERS = {
    "seeing": ("subnyquist.files.tables.seeing", "read_seeing"),
    "modulation": ("subnyquist.files.tables.modulation", "read_modulation"),
    "profile": ("subnyquist.files.tables.profiles", "read_profile"),
    "scene": ("subnyquist.files.scenes", "read_scene"),
}

UserFile = dict[str, Any]


def user_file(key: str, kind: str, path: str | None, **options: Any) -> UserFile | None:
    """The file at `path`, which the config's `key` names, with the `options` of its reader.

    It is read now, so that a bad one stops no job midway. It carries a hash of its content and one
    of its reader's code, so that a change of either reruns its jobs, whatever the file's date.
    """
    if path is None:
        return None
    file = {"key": key, "kind": kind, "path": path, "options": options}
    read(file)
    content = None  # the built-in scene is code, and no file
    if Path(path).is_file():
        with Path(path).open("rb") as opened:
            content = hashlib.file_digest(opened, "sha256").hexdigest()
    return file | {"sha256": content, "reader": fingerprint(READERS[kind][0])}


def read(file: Mapping[str, Any]) -> Any:
    module, function = READERS[file["kind"]]
    with naming(file["key"]):
        return getattr(import_module(module), function)(file["path"], **file["options"])


def with_contents(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with each file replaced by what it holds."""
    return {
        key: read(value) if isinstance(value, dict) and "sha256" in value else value
        for key, value in settings.items()
    }
