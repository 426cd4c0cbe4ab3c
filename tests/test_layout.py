"""Imports run one way, as docs/extending.md says."""

import ast
from collections import Counter
from pathlib import Path

import subnyquist

LAYERS = [
    "core",
    "physics",
    "observation",
    "demodulators",
    "screening",
    "execution",
    "config",
    "forecasting",
    "experiments",
    "files",
    "frames",
    "figures",
    "dag",
    "api",
    "cli",
]


def test_no_package_imports_one_above_it():
    package = Path(subnyquist.__file__).parent
    upward = []
    for path in package.glob("*/**/*.py"):
        own = LAYERS.index(path.relative_to(package).parts[0])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("subnyquist"):
                layers = {f"{node.module}.{name.name}".split(".")[1] for name in node.names}
                if layers & set(LAYERS[own + 1 :]):
                    upward.append(f"{path.relative_to(package)} imports {node.module}")
    assert not upward


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in Path(subnyquist.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
