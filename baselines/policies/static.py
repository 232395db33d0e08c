"""Policies that never look at the queues: random splits, size intervals and round robin."""

from dataclasses import replace

from qenvs.baselines.policies.entry import Entry, Usual, among_several, with_rule
from qenvs.engine.layout import System
from qenvs.engine.policy import Policy
from qenvs.engine.records import turn
from qenvs.errors import NotApplicableError
from qenvs.jit import Callback, Struct, kernel
from qenvs.model.scenario import Scenario
from qenvs.theory.splits.routing import build_routing, route
from qenvs.theory.static_policy import StaticPolicy


@kernel
def round_robin(_: Struct, system: System, env: int) -> int:
    return turn(system, env) % system.num_servers


def static_rule(base: StaticPolicy) -> Policy:
    split, scenario = base.split, base.scenario
    knows = "backlog" if split.switches_roles else "nothing" if split.order is None else "size"
    callback = Callback(route, build_routing(scenario, split))
    return Policy(base.name, knows, scenario, callback, static=base)


def _split(name: str, knows: str, summary: str, usual: Usual = lambda _: []) -> Entry:
    return Entry(lambda own: static_rule(StaticPolicy(own, name)), knows, summary, usual=usual)


def in_turn(scenario: Scenario) -> Policy:
    if scenario.restricts_servers:
        raise NotApplicableError("Not every job may go to every server. Use rnd-uniform.")
    return Policy("round-robin", "nothing", scenario, Callback(round_robin), counts_jobs=True)


def _uniform(scenario: Scenario) -> Policy:
    return replace(static_rule(StaticPolicy(scenario, "rnd-uniform")), prefers="any")


ENTRIES = {
    "rnd-uniform": Entry(_uniform, "nothing", "at random, each eligible server equally likely"),
    "rnd-rho": _split("rnd-rho", "nothing", "at random, so that the loads are equal"),
    "rnd-opt": _split(
        "rnd-opt",
        "nothing",
        "the random split of least exact mean cost",
        lambda scenario: among_several(scenario) + with_rule("best", scenario),
    ),
    "rnd-sqrt": _split(
        "rnd-sqrt", "nothing", "the random split that is best for LCFS servers, in closed form"
    ),
    "rnd-batch": _split("rnd-batch", "nothing", "rnd-rho, with each batch kept together"),
    "round-robin": Entry(in_turn, "nothing", "each server in turn", usual=among_several),
    "sita-e": _split(
        "sita-e", "size", "size-interval task assignment (SITA), with equal loads", among_several
    ),
    "sita-es": _split(
        "sita-es", "backlog", "sita-e, with the short jobs to the least backlog among like servers"
    ),
    "sita-opt": _split("sita-opt", "size", "the size intervals of least exact mean cost"),
}
