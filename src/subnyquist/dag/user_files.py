"""The files that a config names, as plain settings, and reading them for a job."""

import hashlib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from subnyquist.core.errors import naming
from subnyquist.files.formats import require_file

# Loaded by name, so that a job depends on a reader only if it is given such a file.
READERS = {
    "seeing": ("subnyquist.files.tables.seeing", "read_seeing"),
    "modulation": ("subnyquist.files.tables.modulation", "read_modulation"),
    "profile": ("subnyquist.files.tables.profiles", "read_profile"),
    "scene": ("subnyquist.files.scenes", "read_scene"),
}
BUILT_IN_SCENE = ("scene", "sunspot")
"""This one is code, and no file."""


def content_hash(key: str, kind: str, path: str) -> str | None:
    if (kind, path) == BUILT_IN_SCENE:
        return None
    with naming(key):
        require_file(Path(path))
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_file(setting: Any) -> bool:
    return isinstance(setting, Mapping) and "sha256" in setting


def read(setting: Mapping[str, Any]) -> Any:
    module, function = READERS[setting["kind"]]
    path = setting["path"]
    source = path if (setting["kind"], path) == BUILT_IN_SCENE else Path(path)
    with naming(setting["key"]):
        return getattr(import_module(module), function)(source, **setting["options"])


def with_contents(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with each file replaced by what it holds."""
    return {key: read(value) if is_file(value) else value for key, value in settings.items()}
