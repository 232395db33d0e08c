"""A run's plan: its recipe with every "auto" settled, and the card that records it."""

import json
import math
import platform
import shlex
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from qenvs import __version__
from qenvs.baselines.agents.fit import home_of, needs_of, network_for
from qenvs.baselines.agents.overlap import seen_in
from qenvs.baselines.agents.saved import Card
from qenvs.baselines.policies.fpi import base_of_fpi
from qenvs.checks import whole_number
from qenvs.envs.view import Interface, View
from qenvs.errors import NotApplicableError
from qenvs.model.loading import load_scenario, scenario_names
from qenvs.model.scenario import Scenario
from qenvs.theory.static_policy import as_static_policy
from qenvs.training.runs.recipe import AfterstateRecipe, DQNRecipe, Recipe, SB3Recipe, load_recipe

_LIBRARIES = ("numpy", "numba", "gymnasium", "torch", "stable-baselines3", "sb3-contrib")
_MOST_STEPS_HELD = 2**24
#: Each is held twice, as 4 bytes, so this is 8 GiB.
_MOST_ENTRIES_HELD = 2**30


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    recipe: Recipe
    card: Card
    #: What it trains on: the scenario, or the scenario with other numbers of servers.
    grounds: tuple[Scenario, ...]


def make_plan(scenario: Scenario, task: str, algo: str, changes: dict[str, Any], seed: int) -> Plan:
    asked, scenario = load_recipe(algo, changes), scenario.for_learning
    whole_number("num_envs × rollout", asked.num_envs * asked.rollout, 1, _MOST_STEPS_HELD)
    recipe: Recipe
    kind: str
    grounds: tuple[Scenario, ...]
    if isinstance(asked, SB3Recipe):
        recipe, view = _settle_sb3(scenario, task, asked)
        _check_buffer(asked, Interface(view, scenario))
        kind, grounds = asked.network, (scenario,)
    else:
        assert isinstance(asked, AfterstateRecipe)
        recipe, view = _settle_afterstate(scenario, task, asked)
        kind, grounds = "afterstate", _with_counts(scenario, asked.servers)
    load = scenario.offered_load
    card = Card(
        algo=algo,
        network=network_for(scenario, view, kind, recipe.hidden),
        view=view,
        needs=needs_of(scenario, view, kind),
        homes=[home_of(ground) for ground in grounds],
        summary=_summary(grounds, algo, task),
        scenario=scenario.to_dict(),
        load=load if math.isfinite(load) else None,
        recipe=recipe.to_dict(),
        seed=seed,
        versions=_versions(),
        command=_command(scenario, task, algo, asked, seed),
        seen=seen_in(scenario),
    )
    return Plan(scenario, recipe, card, grounds)


def _check_buffer(recipe: SB3Recipe, interface: Interface) -> None:
    name, steps = "num_envs × rollout", recipe.num_envs * recipe.rollout
    if isinstance(recipe, DQNRecipe):
        name, steps = "buffer_size", recipe.buffer_size
    whole_number(f"{name} × observation size", steps * len(interface.names), 1, _MOST_ENTRIES_HELD)


def _base_of_fpi(scenario: Scenario) -> str | None:
    try:
        base = base_of_fpi(scenario)
        base.compiled_values()  # refuses if there is no value function
        return base.name
    except NotApplicableError:
        return None


def _settle_sb3(scenario: Scenario, task: str, recipe: SB3Recipe) -> tuple[SB3Recipe, View]:
    if recipe.observation == "auto":
        recipe = recipe.replace(observation="backlog" if scenario.is_fcfs else "jobs")
    if recipe.shaping == "auto":
        recipe = recipe.replace(shaping=_base_of_fpi(scenario) or "none")
    base = None if recipe.shaping == "none" else recipe.shaping
    if recipe.shaping_form == "auto":
        is_exact = base and not as_static_policy(scenario, base).approximations
        recipe = recipe.replace(shaping_form="advantage" if is_exact else "potential")
    view = View(
        task=task,
        observation=recipe.observation,
        sort_servers=recipe.sort_servers,
        visible_jobs=recipe.visible_jobs,
        base=as_static_policy(scenario, base).name if recipe.observation == "values" else None,
        dispatch=recipe.dispatch,
    )
    return recipe, view


def _settle_afterstate(
    scenario: Scenario, task: str, recipe: AfterstateRecipe
) -> tuple[AfterstateRecipe, View]:
    if scenario.batch or not scenario.is_poisson or scenario.is_overloaded:
        raise NotApplicableError(
            "afterstate samples its model, which needs single Poisson arrivals at a load that "
            "the servers can carry. For a trace, batches or other arrivals, use ppo."
        )
    if recipe.base == "auto":
        # A static policy's values assume an endless run; myopic's hold in any.
        is_finite = scenario.episode_jobs and task == "dispatch"
        recipe = recipe.replace(base=(None if is_finite else _base_of_fpi(scenario)) or "myopic")
    return recipe, View(task=task, base=recipe.base, dispatch=recipe.dispatch)


def _with_counts(scenario: Scenario, counts: tuple[int, ...]) -> tuple[Scenario, ...]:
    paced = scenario.replace(load=scenario.offered_load)
    resized = (paced.with_servers(count) for count in counts)
    return tuple(resized) or (scenario,)


def _summary(grounds: tuple[Scenario, ...], algo: str, task: str) -> str:
    counts = ", ".join(str(ground.num_servers) for ground in grounds)
    sizes = f" with {counts} servers" if len(grounds) > 1 else ""
    does = {"dispatch": "", "switch": "; only switches servers", "both": "; also switches servers"}
    return f"{algo} on {grounds[0].name}{sizes} at load {grounds[0].offered_load:.3g}{does[task]}"


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"queue-envs": __version__, "python": platform.python_version(), **libraries}


def _scenario_words(scenario: Scenario) -> list[str]:
    """A scenario that has no name of ours is in the card, and can be saved as a JSON file."""
    if scenario.name in scenario_names():
        named = load_scenario(scenario.name)
        if scenario.fingerprint == named.fingerprint:
            return [scenario.name]
        if home_of(scenario) == home_of(named):
            return [scenario.name, "--load", repr(scenario.offered_load)]
    return ["SCENARIO"]


def _command(scenario: Scenario, task: str, algo: str, recipe: Recipe, seed: int) -> str:
    words = ["qenvs", "train", *_scenario_words(scenario), "--algo", algo]
    words += ["--env", task] * (task != "dispatch")
    words += ["--steps", str(recipe.steps), "--seed", str(seed)]
    usual = load_recipe(algo, {"steps": recipe.steps}).to_dict()
    for key, value in recipe.to_dict().items():
        if value != usual.get(key):
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            words += ["--set", f"{key}={text}"]
    return shlex.join([*words, "--out", "DIR"])
