"""The built-in policies that an agent must beat."""

from contextlib import suppress

from qenvs.baselines import make_policy
from qenvs.baselines.policies.catalog import rivals
from qenvs.engine.policy import Policy
from qenvs.errors import NotApplicableError
from qenvs.io.progress import waiting_for
from qenvs.model.scenario import Scenario


def built_rivals(scenario: Scenario, task: str, dispatch: str) -> dict[str, Policy]:
    """Those that apply, by the names that they were asked for."""
    built = {}
    for name in rivals(scenario, task, dispatch):
        with suppress(NotApplicableError), waiting_for(f"Building {name}"):
            built[name] = make_policy(name, scenario)
    if not built:
        make_policy(dispatch, scenario)  # explains why
    return built
