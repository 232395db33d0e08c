"""The source that a module's kernels are compiled from. Its hash keys their cache."""

import ast
import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numpy as np

# Only these statements are parsed: whole files would slow every start.
_IMPORT = re.compile(
    r"^[ \t]*((?:from [\w.]+ )?import (?:\((?:[^)#]|#.*+)*+\)|(?:.*\\\n)*.*))", re.MULTILINE
)
_CONSTANTS = (int, float, tuple, np.generic, np.ndarray)


@cache
def own_hash() -> str:
    """A hash of this package, which takes part in every kernel."""
    paths = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


@cache
def source_hash(module: str) -> str | None:
    """A hash of a module and its `dependencies`, or None if one of them has no source to read."""
    try:
        sources = [_source(name) for name in dependencies(module)]
    except OSError:
        return None
    return hashlib.sha256(b"".join([own_hash().encode(), *sources])).hexdigest()[:16]


def dependencies(module: str) -> list[str]:
    """The module, and all that it imports from its own package or from qenvs, at any depth."""
    found = [module]
    for name in found:
        found += [imported for imported in _imports(name) if imported not in found]
    return found


@cache
def _source(module: str) -> bytes:
    loaded = sys.modules.get(module)
    if path := getattr(loaded, "__file__", None):
        return Path(path).read_bytes()
    if hasattr(loaded, "__path__"):
        return b""  # a package that is only a folder
    raise FileNotFoundError(module)


@cache
def _imports(module: str) -> list[str]:
    packages = ("qenvs", module.partition(".")[0])
    found = [
        origin
        for statement in _statements(_source(module), (*packages, "from ."))
        for origin, value in _origins(statement, vars(sys.modules[module]))
        if origin.partition(".")[0] in packages and _can_reach_a_kernel(origin, value)
    ]
    return [origin for origin in dict.fromkeys(found) if origin in sys.modules]


def _can_reach_a_kernel(origin: str, value: Any) -> bool:
    """Kernels run none of the model's code, and `own_hash` covers this package."""
    layer = origin.split(".")[:2]
    if layer == ["qenvs", "model"]:
        return isinstance(value, _CONSTANTS)
    return layer != ["qenvs", "jit"]


def _statements(source: bytes, words: tuple[str, ...]) -> Iterator[ast.stmt]:
    """The import statements that hold any of `words`."""
    for text in _IMPORT.findall(source.decode(errors="replace").replace("\r\n", "\n")):
        if any(word in text for word in words):
            try:
                yield from ast.parse(text).body
            except SyntaxError:  # a line of prose
                continue


def _origins(statement: ast.stmt, names: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each module that a statement drew on for the globals `names`, and what it took from it."""
    if isinstance(statement, ast.Import):
        for alias in statement.names:
            if (alias.asname or alias.name.partition(".")[0]) in names:
                yield alias.name, None
    elif isinstance(statement, ast.ImportFrom):
        relative = "." * statement.level + (statement.module or "")
        for alias in statement.names:
            name = alias.asname or alias.name
            if name in names or name == "*":  # else it is made late, or for types alone
                parent, value = resolve_name(relative, names["__package__"]), names.get(name)
                child = f"{parent}.{alias.name}"
                is_module = child in sys.modules and sys.modules[child] is value
                yield child if is_module else parent, value
