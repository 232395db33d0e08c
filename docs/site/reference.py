"""The API reference: a page for each public module, with an entry for each name in `__all__`."""

import importlib
import inspect
import json
from functools import cached_property
from typing import Any

#: A name that several of these offer is described under the first.
MODULES = (
    "qenvs",
    "qenvs.model",
    "qenvs.model.traces",
    "qenvs.envs",
    "qenvs.baselines",
    "qenvs.baselines.plots",
    "qenvs.baselines.sweeps",
    "qenvs.theory",
    "qenvs.training",
)
_KEY = """The examples leave out their imports: `gymnasium`, `qenvs`, and the names on these pages.
Among the types, a `Table` is a dict of fields, and a `LawLike` is anything that stands for a
[`Law`][qenvs.model.Law]. `Positive` and `NonNegative` are floats. `Count` and `Index` are whole
numbers, from 1 and from 0."""


def uri(module: str) -> str:
    return f"reference/{module}.md"


def public() -> dict[Any, str]:
    """Each public function and class, with the path that it is described under."""
    paths: dict[Any, str] = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            paths.setdefault(getattr(module, name), f"{module.__name__}.{name}")
    return paths


def members(kind: type) -> list[str]:
    """Its public methods and properties, without those that come from other libraries."""
    ours = [each for each in kind.__mro__ if each.__module__.startswith("qenvs")]
    found = {
        name: None
        for each in ours
        for name, own in vars(each).items()
        if inspect.isfunction(own) or isinstance(own, classmethod | property | cached_property)
    }
    return [name for name in found if not name.startswith(("_", "model_"))]


def pages() -> dict[str, str]:
    paths = public()
    return {uri(name): _page(name, paths) for name in MODULES}


def _page(name: str, paths: dict[Any, str]) -> str:
    module = importlib.import_module(name)
    names = sorted(module.__all__, key=lambda own: (inspect.isclass(getattr(module, own)), own))
    things = {own: getattr(module, own) for own in names}
    rows = [f"| [`{own}`][{paths[thing]}] | {_summary(thing)} |" for own, thing in things.items()]
    entries = [
        _entry(thing, paths) for own, thing in things.items() if paths[thing] == f"{name}.{own}"
    ]
    table = "\n".join(["| Name | What it is |", "|---|---|", *rows])
    return "\n\n".join([f"# {name}", str(inspect.getdoc(module)), table, _KEY, *entries])


def _entry(thing: Any, paths: dict[Any, str]) -> str:
    """What a class shares with a public base is described once, under the base."""
    if not inspect.isclass(thing):
        return f"::: {paths[thing]}"
    bases = [each for each in thing.__mro__[1:] if each in paths][:1]
    shared = [name for base in bases for name in members(base)]
    own = [name for name in members(thing) if name not in shared]
    notes = [f"It is a kind of [`{base.__name__}`][{paths[base]}]." for base in bases]
    options = json.dumps({"members": own or False, "inherited_members": bool(own)})
    return "\n\n".join([f"::: {paths[thing]}\n    options: {options}", *notes])


def _summary(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split()).replace("|", r"\|")
