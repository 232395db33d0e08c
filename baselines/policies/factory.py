"""`make_policy`: any policy, from its name or from a user's own function or model."""

import inspect
from dataclasses import replace
from typing import Any

from numba.extending import is_jitted

from qenvs.baselines.agents import adapters
from qenvs.baselines.policies.catalog import entries, entries_in
from qenvs.baselines.policies.static import static_rule
from qenvs.baselines.policies.switch_off import SWITCH_RULES, is_switch_rule, paired
from qenvs.checks import one_of, unknown
from qenvs.engine.policy import Policy
from qenvs.envs.view import View
from qenvs.errors import InputError, NotApplicableError
from qenvs.model.loading import load_scenario
from qenvs.model.scenario import Scenario
from qenvs.theory.static_policy import StaticPolicy, as_static_policy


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
        return adapters.from_model(policy, scenario, adapters.view_of_model(policy, scenario))
    view = (own_view or View()).replace(**options)
    if is_model:
        return adapters.from_model(policy, scenario, view)
    if is_jitted(policy) and not batched:
        return adapters.from_jitted(policy, scenario, view)
    return adapters.from_callable(policy, scenario, view, batched)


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
        return paired(lambda own: _from_catalog(dispatcher, own, options), rule, scenario)
    if plus and not any(entry.takes_path for _, entry, _ in entries_in(text)):
        raise InputError(unknown("switch-off rule", rule, SWITCH_RULES) + " Or give an idle time.")
    return _from_catalog(text, scenario, options)


def _from_catalog(text: str, scenario: Scenario, options: dict[str, Any]) -> Policy:
    name, colon, argument = text.strip().partition(":")
    known = entries()
    entry = known[one_of("policy", name.lower(), known)]
    if colon and not (entry.argument and argument):
        form = f"{name}:{entry.argument}" if entry.argument else name
        raise InputError(f"The policy {text!r} should be written {form!r}.")
    arguments: list[Any] = [argument] if colon else []
    rest = dict(options)
    if entry.base and not colon:
        arguments = [rest.pop("base", entry.base)]
    try:
        inspect.signature(entry.build).bind(scenario, *arguments, **rest)
    except TypeError as error:
        raise InputError(f"The policy {text!r} does not take these options: {error}.") from None
    try:
        if entry.base:
            arguments = [make_policy(arguments[0], scenario)]
        policy = entry.build(scenario, *arguments, **rest)
    except NotApplicableError as error:
        raise NotApplicableError(f"{text} does not apply. {error}") from None
    is_told = not (options or any(own.contents for _, own, _ in entries_in(text)))
    return replace(policy, is_told_by_name=is_told)
