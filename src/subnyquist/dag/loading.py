"""Reading config files, merging them, and saying which key of which file is wrong."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.tokens import AliasToken

from subnyquist.core import checks
from subnyquist.core.errors import InputError, naming
from subnyquist.dag.config_model import Config
from subnyquist.files.text import read_text

MAX_CONFIG_BYTES = 100_000
"""Several times the whole default config. A larger file is something else."""
MAX_ALIASES = 20
"""Each may double what the one before stands for, so a few hundred bytes could fill the memory."""

Layer = tuple[str, Mapping[str, Any]]
"""The name of a source of settings, and the keys that it sets."""


class _Constructor(SafeConstructor):
    """Leaves numbers and dates as text for the model to read, so the name 2024.10 stays whole."""


for _tag in ("int", "float", "timestamp"):
    _Constructor.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def parse_yaml(text: str) -> Any:
    """What the YAML `text` holds. Tabs count as two spaces, and an error names its line."""
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    text = text.expandtabs(2)
    try:
        aliases = sum(isinstance(token, AliasToken) for token in YAML(pure=True).scan(text))
        checks.within("the number of aliases (*name)", aliases, MAX_ALIASES)
        return yaml.load(text)
    except MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML: {error.problem}") from None
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"not valid YAML: {error}") from None


def _read_settings(path: Path) -> dict[str, Any]:
    """The keys of one config file, not yet validated."""
    text = read_text(path, MAX_CONFIG_BYTES)
    with naming(path):
        settings = parse_yaml(text)
        if not isinstance(settings, dict | None):
            raise InputError("a config holds lines of `key: value`")
    return settings or {}


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the `changes`, section by section. An empty section changes nothing."""
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(base.get(key), Mapping) and isinstance(value, Mapping | None):
            value = merge(base[key], value or {})
        merged[key] = value
    return merged


def load(files: Sequence[Path], source: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge `files`, the defaults first, and `source`'s `changes`: plain values, in fixed order."""
    layers: list[Layer] = [(str(path), _read_settings(path)) for path in files]
    layers.append((source, changes))
    merged: dict[str, Any] = {}
    for _, settings in layers:
        merged = merge(merged, settings)
    try:
        return Config.model_validate(merged).model_dump(by_alias=True)
    except ValidationError as error:
        problems = [_explain(problem, layers) for problem in error.errors()[:10]]
        raise InputError("\n".join(problems)) from None


def _explain(problem: Mapping[str, Any], layers: Sequence[Layer]) -> str:
    """One of pydantic's problems as a message: the last source that set the key, and the cause."""
    keys = [key for key in problem["loc"] if isinstance(key, str)]
    defaults_file, defaults = layers[0]
    sources = [name for name, settings in layers if settings and _at(settings, keys) is not ...]
    source = sources[-1] if sources else defaults_file
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] == "extra_forbidden":
        known = _at(defaults, keys[:-1])
        close = difflib.get_close_matches(keys[-1].lower(), [] if known is ... else known, n=1)
        cause = "unknown key" + (f"; did you mean {close[0]}?" if close else "")
        if "." in keys[-1]:
            cause = f"a dotted key works only with `subnyquist run --set {keys[-1]}=...`; nest it"
    elif problem["type"] == "model_type":
        cause = "should hold keys of its own, as in config/config.yaml"
    elif isinstance(problem["input"], str | int | float | None):
        cause += f" (it is {str(problem['input'])[:40]})"
    return ": ".join(filter(None, [source, ".".join(keys), cause]))


def _at(settings: Any, keys: Sequence[str]) -> Any:
    """The value under `keys`, or `...` if there is none."""
    for key in keys:
        settings = settings.get(key, ...) if isinstance(settings, Mapping) else ...
    return settings
