"""`results/<name>/config.yaml`, which is there only while it describes the results beside it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from subnyquist.dag.provenance import short_hash
from subnyquist.files.atomic import write_text

HEADING = "# Saved by subnyquist, which renews this file unless you edit it or run with it: {}\n"


def as_text(config: Mapping[str, Any]) -> str:
    body = yaml.safe_dump(dict(config), sort_keys=False)
    return HEADING.format(short_hash(body)) + body


def is_ours(path: Path, given: Sequence[str]) -> bool:
    """Whether `path` is free, or holds a file that we saved and that the user has not given."""
    if not path.exists():
        return True
    heading, _, body = path.read_text(encoding="utf-8", errors="replace").partition("\n")
    unedited = heading + "\n" == HEADING.format(short_hash(body))
    return unedited and not any(path.samefile(file) for file in given)


def changes(before: Any, now: Any, key: str = "") -> Iterator[str]:
    """A line for each key whose value differs."""
    if isinstance(before, dict) and isinstance(now, dict):
        for name in now:
            yield from changes(before.get(name), now[name], f"{key}.{name}")
    elif before != now:
        yield f"  {key[1:]}: {before} → {now}\n"


def place(folder: Path, given: Sequence[str]) -> Path:
    """Where to save the config. The files that the user has `given` are never replaced."""
    path = folder / "config.yaml"
    while not is_ours(path, given):
        path = path.with_stem(f"{path.stem}.used")
    return path


def begin_run(config: dict[str, Any], path: Path) -> str:
    """Keep the saved config at `path` true, and return a notice of the keys that have changed."""
    text = as_text(config)
    last_run = path.with_name(".last_run.yaml")
    if path.exists() and path.read_text(encoding="utf-8") != text:
        path.unlink()  # until all is up to date, the results come from two configs

    before = yaml.safe_load(last_run.read_bytes()) if last_run.exists() else config
    write_text(text, last_run)
    changed = "".join(changes(before, config))
    return changed and f"Results in {path.parent} are replaced where they depend on:\n{changed}"
