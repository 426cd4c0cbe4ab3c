"""The config's JSON schema, for editors and other tools, exported from the model that checks it."""

import json
from pathlib import Path
from typing import Any

from subnyquist.dag.config_model import Config

PATH = Path(__file__).parents[1] / "workflow/schemas/config.schema.json"
BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def text() -> str:
    exported = Config.model_json_schema()
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "subnyquist"}
    return json.dumps(heading | _plain(exported, exported.pop("$defs")), indent=1) + "\n"


def _plain(node: Any, sections: dict[str, Any]) -> Any:
    """With the sections in place, and no key required: a config holds only those that differ."""
    if isinstance(node, list):
        return [_plain(each, sections) for each in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        node = sections[node["$ref"].rpartition("/")[2]]
    if node.get("type") in ("number", "integer"):  # YAML 1.1 reads 1e3 as text
        node = node | {"type": [node["type"], "string"], "pattern": NUMBER}
    return {
        BOUNDS.get(key, key): _plain(value, sections)
        for key, value in node.items()
        if key not in ("title", "required")
    }


if __name__ == "__main__":
    PATH.write_text(text(), encoding="utf-8")
