"""`make_policy`: any policy, from its name or from a user's own function or model."""

from dataclasses import replace
from typing import Any

from numba.extending import is_jitted

from qenvs.baselines import agents, later, observing, optimum
from qenvs.baselines.switching import SWITCH_RULES, is_switch_rule, paired
from qenvs.checks import unknown
from qenvs.envs.view import View
from qenvs.errors import InputError
from qenvs.model.loading import load_scenario
from qenvs.model.scenario import Scenario
from qenvs.rules.catalog import RULES, static_rule
from qenvs.rules.naming import Entry, build_named
from qenvs.rules.policy import Policy
from qenvs.theory.static_policy import StaticPolicy, as_static_policy


def _rollout(
    scenario: Scenario, base: Any = "myopic", paths: int = 32, horizon: int = 48
) -> Policy:
    from qenvs.rules.rollout import rollout_of

    return rollout_of(make_policy(base, scenario), paths, horizon)


def _delayed_off(scenario: Scenario) -> Policy:
    return replace(paired(RULES["recent"].build, "delayed", scenario), name="delayed-off")


POLICIES: dict[str, Entry] = {
    **RULES,
    "rollout": Entry(_rollout, "one improvement step on any policy, by simulation", "POLICY"),
    "delayed-off": Entry(_delayed_off, "recent+delayed"),
    **later.ENTRIES,
    **optimum.ENTRIES,
    **agents.ENTRIES,
}


def policy_names() -> list[str]:
    return list(POLICIES)


def make_policy(policy: Any, env: Any = None, **options: Any) -> Policy:
    """Build a policy for an env, a vector env or a scenario.

    Args:
        policy: a name such as "lwl", "fpi:sita-e" or "myopic+search"; a `StaticPolicy`; an SB3
            model; or a function from an observation to an action, compiled by @njit or not.
        options: a named policy's parameters. For a function or a model, the fields of `View`,
            which default to the env's; and `batched=True` if a function takes all envs at once.
    """
    scenario, own_view = _scenario_and_view(env)
    if isinstance(policy, str):
        return _named(policy, scenario, options)
    if isinstance(policy, Policy | StaticPolicy) and options:
        raise InputError(f"{policy.name!r} is already built. Leave out {', '.join(options)}.")
    if isinstance(policy, Policy):
        policy.system_for(scenario)
        return policy
    if isinstance(policy, StaticPolicy):
        return static_rule(as_static_policy(scenario, policy))
    is_model = hasattr(policy, "predict") and hasattr(policy, "observation_space")
    if not (is_model or callable(policy)):
        raise InputError(f"A policy is a name, a function or an SB3 model, not {policy!r:.60}.")
    batched = options.pop("batched", False)
    if is_model and not (own_view or options):
        return observing.from_model(policy, scenario, observing.view_of_model(policy, scenario))
    view = (own_view or View()).replace(**options)
    if is_model:
        return observing.from_model(policy, scenario, view)
    if is_jitted(policy) and not batched:
        return observing.from_jitted(policy, scenario, view)
    return observing.from_callable(policy, scenario, view, batched)


def _scenario_and_view(env: Any) -> tuple[Scenario, View | None]:
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "core"):
        return inner.core.scenario, inner.core.interface.view
    if hasattr(inner, "get_attr"):  # a vector of single envs
        return inner.get_attr("scenario")[0], inner.get_attr("view")[0]
    return load_scenario(env), None


def _named(text: str, scenario: Scenario, options: dict[str, Any]) -> Policy:
    dispatcher, plus, rule = text.strip().rpartition("+")
    if plus and is_switch_rule(rule):
        return paired(lambda own: build_named(POLICIES, dispatcher, own, **options), rule, scenario)
    if plus and not text.startswith("agent:"):
        raise InputError(unknown("switch-off rule", rule, SWITCH_RULES) + " Or give an idle time.")
    return build_named(POLICIES, text, scenario, **options)
