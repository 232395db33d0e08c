"""From a name to a policy. A name may carry one argument: `fpi:sita-e`, `power-of-d:3`."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from qenvs.checks import one_of
from qenvs.errors import InputError, NotApplicableError
from qenvs.model.scenario import Scenario
from qenvs.rules.policy import Policy


class Entry(NamedTuple):
    """`build(scenario, argument, **options)`; `argument` names what may follow a colon."""

    build: Callable[..., Policy]
    summary: str
    argument: str | None = None


def build_named(table: dict[str, Entry], text: str, scenario: Scenario, **options: Any) -> Policy:
    name, colon, argument = text.strip().partition(":")
    entry = table[one_of("policy", name.lower(), table)]
    if colon and not (entry.argument and argument):
        form = f"{name}:{entry.argument}" if entry.argument else name
        raise InputError(f"The policy {text!r} should be written {form!r}.")
    arguments = (scenario, argument) if colon else (scenario,)
    try:
        inspect.signature(entry.build).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"The policy {text!r} does not take these options: {error}.") from None
    try:
        return entry.build(*arguments, **options)
    except NotApplicableError as error:
        raise NotApplicableError(f"{text} does not apply. {error}") from None
