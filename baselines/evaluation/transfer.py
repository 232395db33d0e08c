"""Which system a run is on, and marking a policy that was made for another one."""

from dataclasses import replace
from typing import Any

from qenvs.baselines.agents.wrappers.stack import is_env, scenarios_of
from qenvs.baselines.policies.optimal import is_the_optimum
from qenvs.engine.policy import Policy
from qenvs.errors import InputError
from qenvs.model.loading import load_scenario
from qenvs.model.scenario import Scenario


def subject_of(given: Any, load: float | None, trace: Any) -> tuple[Scenario, Any]:
    """The scenario to run, and the env if one was given. Build policies by `policy_for`."""
    if not is_env(given):
        return load_scenario(given, load=load, trace=trace), None
    first, *others = scenarios_of(given)
    if any(other.fingerprint != first.fingerprint for other in others):
        raise InputError("The env's copies have different scenarios. Pass one single env.")
    return load_scenario(first, load=load, trace=trace), given


def as_run_in(policy: Policy, scenario: Scenario) -> Policy:
    """The policy, marked if it was made for another scenario than this one."""
    note = policy.departure_from(scenario)
    if note is None:
        return policy
    details = (
        {"restricted": "solved for another scenario"} if is_the_optimum(policy.details) else {}
    )
    notes = (*policy.approximations, note)
    return replace(policy, approximations=notes, details=policy.details | details)
