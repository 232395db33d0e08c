"""Every public function, class and method documents its arguments, and its example works."""

import dataclasses
import doctest
import inspect
import json
import re
import runpy
from pathlib import Path
from typing import Literal, get_origin
from unittest.mock import patch

import gymnasium
import pytest

import qenvs
from qenvs.baselines.policies import catalog
from qenvs.spec import Spec

ROOT = Path(__file__).parents[1]
REFERENCE = runpy.run_path(str(ROOT / "docs/site/reference.py"))
PUBLIC = {thing.__name__: thing for thing in REFERENCE["public"]()}
MAIN = """Scenario Server Costs load_scenario read_trace register DispatchEnv DispatchVectorEnv
    compare make_policy register_policy simulate solve sweep tune reproduce write_report plot_cost
    Queue StaticPolicy State train make_vec_env""".split()  # noqa: SIM905
#: Their examples train, or run at full length. They are only compiled here; pyright reads them too.
SLOW = {"Run", "make_vec_env", "reproduce", "sweep", "train"}


def everything():
    """Each thing once, however many classes inherit it."""
    found = {thing: name for name, thing in PUBLIC.items()}
    for kind in filter(inspect.isclass, PUBLIC.values()):
        for name in REFERENCE["members"](kind):
            member = getattr(kind, name)
            found.setdefault(getattr(member, "__func__", member), f"{kind.__name__}.{name}")
    return {name: thing for thing, name in found.items()}


THINGS = everything()


def docstring(name):
    """Its own or, for a member, that of the one which it overrides."""
    owner, _, member = name.partition(".")
    if not member:
        return inspect.cleandoc(PUBLIC[name].__doc__ or "")
    ours = [kind for kind in PUBLIC[owner].__mro__ if kind.__module__.startswith("qenvs")]
    texts = [getattr(kind, member).__doc__ for kind in ours if member in vars(kind)]
    return inspect.cleandoc(next(filter(None, texts), ""))


def listed(text):
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", text, re.M)
    return set(re.findall(r"^    \**(\w+): ", "".join(sections), re.M))


def commented(kind):
    ours = [each for each in kind.__mro__ if each.__module__.startswith("qenvs")]
    source = "".join(map(inspect.getsource, ours))
    above = re.findall(r"^    #: .*\n    (\w+):", source, re.M)
    return {*above, *re.findall(r"^    (\w+): .*  #: ", source, re.M)}


def is_tag(field):
    return get_origin(field.annotation) is Literal and field.annotation.__args__ == (field.default,)


def arguments(thing):
    if inspect.isclass(thing) and issubclass(thing, Spec):
        return {name for name, field in thing.model_fields.items() if not is_tag(field)}
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return set()
    names = inspect.signature(thing).parameters
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


def test_the_reference_has_every_public_module():
    pinned = json.loads((ROOT / "tests/stored/public-names.json").read_text())["modules"]
    assert set(REFERENCE["MODULES"]) == set(pinned)


def test_everything_public_has_a_docstring():
    # A dataclass or a named tuple without one is given its signature instead.
    assert [name for name in THINGS if not docstring(name).partition(f"{name}(")[0]] == []


def test_the_documented_arguments_are_those_of_the_signatures():
    wrong = {}
    for name, thing in THINGS.items():
        wanted, documented = arguments(thing), listed(docstring(name))
        if inspect.isclass(thing) and (
            issubclass(thing, Spec | tuple) or dataclasses.is_dataclass(thing)
        ):
            documented |= commented(thing) & wanted
        if wanted != documented:
            wrong[name] = {"missing": wanted - documented, "unknown": documented - wanted}
    assert wrong == {}


def test_the_main_things_have_an_example():
    assert [name for name in MAIN if "\nExample:\n" not in docstring(name)] == []


@pytest.mark.parametrize("name", [name for name in THINGS if "Example" in docstring(name)])
def test_the_example_works(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gymnasium.envs.registration, "registry", dict(gymnasium.registry))
    names = PUBLIC | {"gymnasium": gymnasium, "qenvs": qenvs}
    session = doctest.DocTestParser().get_doctest(docstring(name), names, name, None, 0)
    assert "\nExample:\n    >>> " in session.docstring, "Write it with >>>."
    for example in session.examples:
        compile(example.source, name, "single")
    if name not in SLOW:
        with patch.dict(catalog.REGISTERED):
            assert not doctest.DocTestRunner(verbose=False).run(session).failed
