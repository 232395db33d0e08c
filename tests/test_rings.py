"""No files import each other in a ring, even late or for their types alone."""

import ast
import graphlib
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]
FILES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for package, folder in PROJECT["setuptools"]["package-dir"].items()
    for path in (ROOT / folder).rglob("*.py")
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in FILES else node.module


def test_the_one_declared_import_is_all_that_closes_a_ring():
    graph = {name: set(imported_by(path)) & set(FILES) for name, path in FILES.items()}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()
    (declared,) = PROJECT["importlinter"]["contracts"][0]["ignored_imports"]
    source, target = declared.split(" -> ")
    graph[source].remove(target)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)
