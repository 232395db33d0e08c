"""The systems that lookahead refuses, each with a policy that does apply there."""

import math

from qenvs.errors import NotApplicableError
from qenvs.model.scenario import Scenario
from qenvs.theory.queues.server_analysis import ServerAnalysis


def needs_batch_form(scenario: Scenario, servers: list[ServerAnalysis]) -> bool:
    """Whether admission costs are other than those of single jobs, linear in the state."""
    return bool(scenario.batch or scenario.costs.penalties or any(s.curve for s in servers))


def check_scope(scenario: Scenario, servers: list[ServerAnalysis], of_batches: bool) -> None:
    others = {server.discipline for server in servers} - {"fcfs", "lcfs"}
    is_general = needs_batch_form(scenario, servers)
    general = "batches" if scenario.batch else "penalties or backlog costs"
    obstacles = {
        f"{', '.join(sorted(others)).upper()} servers": others,
        "stations, capacities or refusal": scenario.can_lose_jobs
        or any(server.by_count for server in servers),
        f"{general} at LCFS servers": is_general and not scenario.is_fcfs,
    }
    can_roll_out = not (scenario.batch or scenario.allow_refusal or scenario.trace)
    for what, present in obstacles.items():
        if present:
            remedy = "fpi or rollout" if can_roll_out else "fpi"
            raise NotApplicableError(f"lookahead has no formula for {what}; use {remedy}")
    _check_moments(scenario, servers)
    if is_general and not of_batches:
        raise NotApplicableError(
            f"this second action has no formula for {general}; use the policy lookahead, or "
            "batch_cost with second"
        )


def _check_moments(scenario: Scenario, servers: list[ServerAnalysis]) -> None:
    if scenario.size_distribution.moment(2) == math.inf and any(
        server.discipline == "fcfs" for server in servers
    ):
        raise NotApplicableError("E[X²] is infinite, and lookahead under FCFS needs it; use fpi")
    if scenario.batch and scenario.batch.distribution.tail_index <= 2:
        raise NotApplicableError("E[K²] of the batches is infinite; use fpi-batch")
    is_waiting = any(s.discipline == "fcfs" or s.switches_off for s in servers)
    if scenario.costs.slowdown and is_waiting and scenario.size_distribution.moment(-1) == math.inf:
        raise NotApplicableError("E[1/X] is infinite, and lookahead needs it here; use myopic")
