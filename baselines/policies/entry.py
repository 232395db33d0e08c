"""A policy's line in the catalogue, and what the families share in writing theirs."""

from collections.abc import Callable
from typing import NamedTuple

from qenvs.engine.policy import Policy
from qenvs.errors import NotApplicableError
from qenvs.model.scenario import Scenario

#: What may follow the name in each of its default entries: "", ":ARGUMENT" or "+RULE".
Usual = Callable[[Scenario], list[str]]


class Entry(NamedTuple):
    """How to build a policy, how to describe it, and when `compare` runs it unasked."""

    #: `build(scenario, **options)`, with any argument from the name after the scenario.
    build: Callable[..., Policy]
    #: The most that it reads, as in `Policy.knows`.
    knows: str
    summary: str
    #: What may follow a colon, as in `fpi:sita-e` or `power-of-d:3`.
    argument: str | None = None
    usual: Usual = lambda scenario: []
    #: If it works on top of another policy, the default one. `build` is given that policy, built.
    base: str | None = None
    #: A hash of what the name does not tell, such as an agent's weights, from the argument.
    contents: Callable[[str], str] | None = None
    #: Whether the argument may be a path, in which a plus sign means nothing.
    takes_path: bool = False
    #: Its place among the defaults, which settles exact ties: 1 if it brings a switch-off rule,
    #: and 2 if it is solved or trained, so that a simpler policy of the same cost stands first.
    #: An oracle has 3.
    stage: int = 0
    #: Whether `build` takes `make_policy` before the scenario, to make policies that it consults.
    builds_others: bool = False
    #: Whether its base is made for a dispatcher that sees everything.
    informs_base: bool = False


def among_several(scenario: Scenario) -> list[str]:
    """The `usual` of a policy that is run wherever there is a choice of servers."""
    return [""] * (scenario.num_servers > 1)


def among_unlike(scenario: Scenario) -> list[str]:
    """Likewise, where a job's service time depends on the server."""
    differ = len(set(scenario.speeds)) > 1 or any(kind.size_factors for kind in scenario.classes)
    return among_several(scenario) * differ


def where_stale(scenario: Scenario) -> list[str]:
    """Likewise, where the servers' state is known only from reports."""
    return among_several(scenario) * bool(scenario.report_period)


def with_rule(rule: str, scenario: Scenario) -> list[str]:
    """Likewise under a switch-off rule, where there are several servers and some can go off."""
    return [f"+{rule}"] * (scenario.num_servers > 1 and scenario.has_power_states)


def reads_sizes(scenario: Scenario) -> str:
    """What a policy that weighs the queued jobs knows: under FCFS, their sum is enough."""
    return "backlog" if scenario.is_fcfs else "jobs"


def check_single_channels(scenario: Scenario) -> None:
    if scenario.channels.max() > 1:
        raise NotApplicableError("It does not foresee a station's departures. Use sed or fpi.")
