"""The numerical optimum. Its solver is imported only when something asks for it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qenvs.baselines.optimum.scope import BACKLOGS, COUNTS, natural_space, obstacle
from qenvs.checks import number_in_name
from qenvs.errors import NotApplicableError
from qenvs.model.scenario import Scenario
from qenvs.rules.naming import Entry
from qenvs.rules.policy import Policy

if TYPE_CHECKING:
    from qenvs.baselines.optimum.solving import Solution, solve

__all__ = ["ENTRIES", "Solution", "as_run_in", "is_the_optimum", "solve", "usual"]

#: The default comparison takes an optimum whose forecast is at most this.
_USUAL_SECONDS = 4


def __getattr__(name: str) -> Any:
    if name not in ("Solution", "solve"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qenvs.baselines.optimum import solving

    return getattr(solving, name)


def _optimal(scenario: Scenario, points: Any = None, progress: bool = True) -> Policy:
    from qenvs.baselines.optimum.solving import solve

    nodes: Any = None if points is None else number_in_name("points", points)
    return replace(solve(scenario, points=nodes, progress=progress).policy, name="optimal")


def _optimal_counts(scenario: Scenario, progress: bool = True) -> Policy:
    from qenvs.baselines.optimum.solving import solve

    return solve(scenario, space=COUNTS, progress=progress).policy


ENTRIES: dict[str, Entry] = {
    "optimal": Entry(_optimal, "the numerical optimum; switches servers too", "POINTS"),
    "optimal-counts": Entry(_optimal_counts, "the numerical optimum among policies on counts"),
}


def as_run_in(policy: Policy, scenario: Scenario) -> Policy:
    """The policy, with a note if it is the optimum of another scenario than this one."""
    if is_the_optimum(policy.details) and policy.scenario.fingerprint != scenario.fingerprint:
        return replace(
            policy, details=policy.details | {"restricted": "solved for another scenario"}
        )
    return policy


def is_the_optimum(details: dict[str, Any]) -> bool:
    """Told from a policy's or a result's details, since users may name their own ones anything."""
    return "numerical_cost" in details and "restricted" not in details


def usual(scenario: Scenario) -> list[str]:
    """The optima that are quick to solve, where there is something to decide."""
    if scenario.num_servers == 1 and not (scenario.has_power_states or scenario.allow_refusal):
        return []
    space = natural_space(scenario)
    names = ["optimal"] if _is_quick(scenario, space) else []
    # Among like servers it is JSQ, which is listed already.
    if space == BACKLOGS and scenario.twins.any() and _is_quick(scenario, COUNTS):
        names.append("optimal-counts")
    return names


def _is_quick(scenario: Scenario, space: str) -> bool:
    if obstacle(scenario, space):
        return False
    from qenvs.baselines.optimum.plans import make_plan

    try:
        return make_plan(scenario, space).effort.seconds <= _USUAL_SECONDS
    except NotApplicableError:
        return False
