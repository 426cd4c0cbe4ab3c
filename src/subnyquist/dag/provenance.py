"""What a result records of its making: its settings, their hash, and the commit."""

import hashlib
import json
import subprocess
from collections.abc import Mapping
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

CLONE = Path(__file__).parents[3]
NOTE = "commit {commit}, settings {settings_hash}"
"""What a figure's file says of its provenance."""


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def commit() -> str:
    """The commit of the library that runs. `-dirty` after it means that the clone has edits."""
    if (CLONE / ".git").exists():
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        try:
            return subprocess.check_output(command, cwd=CLONE, text=True).strip()
        except (OSError, subprocess.CalledProcessError):
            return "unknown"
    origin = json.loads(distribution("subnyquist").read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id", "unknown")


def provenance(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that record a result's `settings` and the code that made it."""
    text = json.dumps(settings, sort_keys=True)
    return {"settings": text, "settings_hash": short_hash(text), "commit": commit()}
