"""Policies that act on observations: Python callables, SB3 models and @njit functions."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Any, get_args

import numba
import numpy as np
from numba.core.errors import NumbaError

from qenvs.engine.layout import System
from qenvs.engine.policy import Policy
from qenvs.envs.observer import Observer, decode, decode_all, observe, observe_all
from qenvs.envs.view import Interface, View
from qenvs.errors import InputError, NotApplicableError
from qenvs.jit import Array, Callback, Ints, Struct, kernel, user_kernel
from qenvs.model.scenario import Scenario

_JOBS_IN_PYTHON = 50_000


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchPolicy(Policy):
    """Runs in Python: `choose(observations, masks)` gives every env's action."""

    interface: Interface = field(repr=False)
    choose: Callable[[Array, Callable[[], Array]], Any] = field(repr=False)

    def actor(self, system: System) -> Callable[[], Array]:
        interface, count = self.interface, len(system.arrivals)
        observer, servers = interface.observer(system), np.zeros(count, np.int64)

        def decide() -> Array:
            observations = np.empty((count, len(interface.names)), np.float32)
            observe_all(observer, system, observations)
            actions = self.choose(observations, lambda: interface.masks(observer, system))
            try:
                decode_all(observer, system, interface.checked_actions(actions, count), servers)
            except InputError as error:
                raise InputError(f"The policy {self.name!r} went wrong: {error}") from None
            return servers

        return decide


class Viewer(Struct):
    """What a compiled policy needs to act as an agent would."""

    observer: Observer
    observation: Annotated[Array, np.float32, 1]
    action: Ints
    action_sizes: Ints


def viewer_for(interface: Interface, system: System) -> Viewer:
    return Viewer(
        observer=interface.observer(system),
        observation=np.zeros(len(interface.names), np.float32),
        action=np.zeros(len(interface.action_sizes), np.int64),
        action_sizes=interface.action_sizes,
    )


@kernel
def look(viewer: Viewer, system: System, env: int) -> None:
    """Fill `viewer.observation`."""
    observe(viewer.observer, system, env, viewer.observation)


@kernel
def commit(viewer: Viewer, system: System, env: int) -> int:
    """Check `viewer.action`, and return the engine's action."""
    for part in range(len(viewer.action)):
        if not 0 <= viewer.action[part] < viewer.action_sizes[part]:
            raise InputError("A compiled policy gave an action outside the action space. Fix it.")
    return decode(viewer.observer, system, env, viewer.action)


@dataclass(frozen=True, eq=False, kw_only=True)
class ViewingPolicy(Policy):
    """A compiled policy whose kernel's data is a `Viewer`."""

    interface: Interface = field(repr=False)

    def bind(self, system: System) -> Callback:
        assert self.callback is not None
        return Callback(self.callback.function, viewer_for(self.interface, system))


def view_fields(name: str, interface: Interface) -> dict[str, Any]:
    """The fields that every policy with this view shares."""
    return {
        "name": name,
        "knows": interface.view.observation,
        "scenario": interface.scenario,
        "switches": interface.switches,
        "interface": interface,
    }


def _name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def from_callable(function: Any, scenario: Scenario, view: View, batched: bool = False) -> Policy:
    """`function(observation)` gives an action; if `batched`, it takes and gives one per env."""

    def choose(observations: Array, _: Any) -> Any:
        return function(observations) if batched else [function(row) for row in observations]

    fields = view_fields(_name_of(function), Interface(view, scenario))
    return BatchPolicy(**fields, callback=None, choose=choose, affordable_jobs=_JOBS_IN_PYTHON)


def from_jitted(function: Any, scenario: Scenario, view: View) -> Policy:
    interface = Interface(view, scenario)
    adapter = _adapter(function, interface.switches)
    return ViewingPolicy(**view_fields(_name_of(function), interface), callback=Callback(adapter))


@lru_cache(maxsize=64)
def _adapter(function: Any, gives_several: bool) -> Any:
    observation = numba.typeof(np.zeros(1, np.float32))
    try:
        result = function.get_call_template((observation,), {})[0].cases[-1].return_type
    except (NumbaError, TypeError) as error:
        raise InputError(
            f"Numba cannot compile {_name_of(function)!r} for one argument, a float32 observation."
        ) from error
    part = getattr(result, "dtype", None) if gives_several else result
    if not isinstance(part, numba.types.Integer | numba.types.Boolean):
        wanted = "an array of whole numbers" if gives_several else "a whole number"
        raise InputError(f"{_name_of(function)!r} must return {wanted}, not {result}.")

    def one(viewer: Viewer, system: System, env: int) -> int:
        look(viewer, system, env)
        viewer.action[0] = function(viewer.observation)
        return commit(viewer, system, env)

    def several(viewer: Viewer, system: System, env: int) -> int:
        look(viewer, system, env)
        action = function(viewer.observation)
        for part in range(len(viewer.action)):
            viewer.action[part] = action[part] if len(action) == len(viewer.action) else -1
        return commit(viewer, system, env)

    return user_kernel(several if gives_several else one)


def view_of_model(model: Any, scenario: Scenario) -> View:
    """The view of the env that an SB3 model holds, else the one that its spaces fit."""
    env = model.get_env() if hasattr(model, "get_env") else None
    if env is not None and env.has_attr("view"):
        return env.get_attr("view", [0])[0]
    tasks, modes = (get_args(View.model_fields[key].annotation) for key in ("task", "observation"))
    views = [View(task=task, observation=mode) for task in tasks for mode in modes]
    fitting = [view for view in views if _fits(model, Interface(view, scenario))]
    if len(fitting) != 1:
        raise NotApplicableError(
            f"The model's spaces fit {len(fitting) or 'none'} of this scenario's views. Make an "
            "env like the one that it was trained on, and pass make_policy(model, env)."
        )
    return fitting[0]


def _fits(model: Any, interface: Interface) -> bool:
    observes = model.observation_space.shape == (len(interface.names),)
    return observes and model.action_space == interface.action_space()


def from_model(model: Any, scenario: Scenario, view: View) -> Policy:
    """An SB3 model, acting deterministically, with its masks and normalisation if it has them."""
    interface = Interface(view, scenario)
    if not _fits(model, interface):
        raise NotApplicableError(
            f"The model takes {model.observation_space.shape} and gives {model.action_space}, but "
            f"here they are ({len(interface.names)},) and {interface.action_space()}. "
            "Use the scenario and the observation that it was trained on."
        )
    scaling = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    is_masked = "action_masks" in inspect.signature(model.predict).parameters

    def choose(observations: Array, masks: Callable[[], Array]) -> Any:
        seen = scaling.normalize_obs(observations) if scaling else observations
        extra = {"action_masks": masks()} if is_masked else {}
        return model.predict(seen, deterministic=True, **extra)[0]

    fields = view_fields(type(model).__name__.lower(), interface)
    return BatchPolicy(**fields, callback=None, choose=choose, affordable_jobs=_JOBS_IN_PYTHON)
