"""A hash of what code does: it changes with the code, not with comments, docstrings or layout.

Code depends on the modules that it imports in any way, on their packages' `__init__.py`, and on
the library modules whose full names it holds as text, since it may load those by name. It also
depends on the versions of the numerical libraries that any of these import.
"""

import ast
import hashlib
import re
from collections.abc import Collection, Iterator
from functools import cache
from importlib.metadata import version
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

from subnyquist import HOMES
from subnyquist.dag.provenance import short_hash

PACKAGE = Path(__file__).parents[1]
LIBRARIES = ("numpy", "scipy", "numba", "emcee", "matplotlib")
_version = cache(version)


class _Code(NamedTuple):
    digest: str
    imports: set[str]
    """Modules, and `module.name` for each name that is taken from one."""
    named: set[str]
    """Modules that are named in text."""


def fingerprint(*roots: Path | str, never_loaded: Collection[str] = ()) -> str:
    """Hash scripts, by path, and the library's modules, by name, and all that they depend on.

    `never_loaded` are modules that this job will not load by name.
    """
    digests: dict[Path | str, str] = {}
    pending: set[Path] = set()
    for root in roots:
        pending |= {root} if isinstance(root, Path) else _files(root, PACKAGE)
    while pending:
        path = pending.pop()
        code = _read(path)
        digests[path] = code.digest
        for module in code.imports | code.named.difference(never_loaded):
            pending |= _files(module, PACKAGE).difference(digests)
            library = module.partition(".")[0]
            if library in LIBRARIES:
                digests[library] = f"{library} {_version(library)}"
    return short_hash("".join(sorted(digests.values())))


@cache
def _files(name: str, package: Path) -> frozenset[Path]:
    """The files that importing the dotted `name` runs; none if it is not the library's."""
    top, *rest = name.split(".")
    if top != package.name:
        return frozenset()
    files: set[Path] = set()
    for depth in range(len(rest) + 1):
        path = package.joinpath(*rest[:depth])
        files.update(filter(Path.is_file, (path / "__init__.py", Path(f"{path}.py"))))
    # The package loads its public names on first use. Whoever holds it can reach them all.
    for public, home in HOMES.items():
        if rest in ([], ["*"], [public]):
            files |= _files(f"{top}.{home}", package)
    return frozenset(files)


def _read(path: Path) -> _Code:
    return _parse(path, path.stat().st_mtime_ns)


@cache
def _parse(path: Path, modified: int) -> _Code:
    """The hash and the imports of one file. `modified` only keeps the cache up to date."""
    tree = ast.parse(path.read_bytes(), str(path))
    tree.body = [node for node in tree.body if not _is_for_typing(node)]
    inside = path.is_relative_to(PACKAGE)
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts) if inside else "scripts"
    statements = list(_statements(tree))
    for node in statements:
        body = getattr(node, "body", None)
        if body:
            body[:] = [statement for statement in body if not _is_docstring(statement)]
    text = ast.dump(tree)
    named = set(re.findall(rf"Constant\(value='({PACKAGE.name}\.[\w.]+)'", text))
    code = _Code(hashlib.sha256(text.encode()).hexdigest(), set(), named)

    for node in statements:
        if isinstance(node, ast.Import):
            for alias in node.names:
                code.imports.add(alias.name)
                if not alias.asname:  # `import a.b` binds a
                    code.imports.add(alias.name.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            code.imports.update(f"{module}.{alias.name}" for alias in node.names)
    return code


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """The `node` and every statement within it. `ast.walk` would visit the expressions too."""
    yield node
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, block, ()):
            yield from _statements(inner)


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _is_for_typing(statement: ast.AST) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test).endswith("TYPE_CHECKING")
