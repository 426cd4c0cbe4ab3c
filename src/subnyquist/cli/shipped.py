"""Where the workflow and its configs are: inside an installed package, or in the checkout."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def locate(name: str) -> Path:
    """A path such as config/quick.yaml is the shipped one, unless this folder has its own."""
    path = Path(name)
    shipped = path.parts[:1] in (("config",), ("profiles",)) and (ROOT / path).exists()
    return ROOT / path if shipped and not path.exists() else path


def configure(files: Sequence[str], source: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults, then `files`, then `changes`, validated."""
    from subnyquist.dag.loading import load

    return load([ROOT / "config/config.yaml", *map(locate, files)], source, changes)
