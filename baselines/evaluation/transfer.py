"""A policy that is run on another scenario than the one that it was made for."""

from dataclasses import replace

from qenvs.baselines.policies.optimal import is_the_optimum
from qenvs.engine.policy import Policy
from qenvs.model.scenario import Scenario


def as_run_in(policy: Policy, scenario: Scenario) -> Policy:
    """The policy, with a note if it is the optimum of another scenario than this one."""
    if is_the_optimum(policy.details) and policy.scenario.fingerprint != scenario.fingerprint:
        return replace(
            policy, details=policy.details | {"restricted": "solved for another scenario"}
        )
    return policy
