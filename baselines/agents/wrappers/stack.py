"""A user's env, taken apart into its wrappers and the queue env at the bottom."""

import gc
import pickle
from dataclasses import dataclass, replace
from typing import Any, Protocol

import cloudpickle
import gymnasium

from qenvs.baselines.agents.wrappers import kinds
from qenvs.baselines.agents.wrappers.loan import Loan, chained
from qenvs.errors import InputError
from qenvs.model.scenario import Scenario

_GYMNASIUM_ENV = (
    "Pass the Gymnasium or Stable-Baselines3 env inside it, and do anything else that it does to "
    "observations or actions in your policy."
)
_STEPPING = {"reset", "step", "step_async", "step_wait", "action_masks"}
_LIBRARIES = ("qenvs", "gymnasium", "stable_baselines3")


class AnyEnv(Protocol):
    """An env of any framework."""

    def step(self, *arguments: Any, **keywords: Any) -> Any: ...


@dataclass(frozen=True)
class Stack:
    """Wrappers are listed from the inside out, and without the bystanders."""

    #: Has a `core`, whether single or vector. None if it was in a process that has been closed.
    bottom: Any = None
    #: Around a single env; in a vector of single envs, around the first.
    inner: tuple[Any, ...] = ()
    #: The vector env that `outer` wraps.
    vector: Any = None
    outer: tuple[Any, ...] = ()
    #: Every object of the env, bystanders included.
    parts: tuple[Any, ...] = ()

    @property
    def layers(self) -> tuple[Any, ...]:
        """Those that may change what an agent sees or does."""
        own = (self.bottom,) if self.bottom is not None and _steps_its_own_way(self.bottom) else ()
        return (*own, *self.inner, *self.outer)

    @property
    def changing(self) -> list[Any]:
        return [layer for layer in self.layers if not kinds.changes_only_rewards(layer)]

    @property
    def names(self) -> str:
        return ", ".join(type(layer).__name__ for layer in self.changing)

    @property
    def suspects(self) -> str:
        """For a message on a fault that no library's wrapper has: the user's own, if any."""
        own = [layer for layer in self.layers if kinds.library_name(layer) is None]
        return " or ".join(type(layer).__name__ for layer in own or self.layers)

    @property
    def only_normalises(self) -> bool:
        return all(map(kinds.is_normaliser, self.changing))

    def spaces(self) -> tuple[Any, Any]:
        """Of one copy's observations and actions, as the agent has them."""
        top = self.layers[-1]
        prefix = "single_" * isinstance(top, gymnasium.vector.VectorEnv)
        return getattr(top, f"{prefix}observation_space"), getattr(top, f"{prefix}action_space")

    def under(self, normaliser: Any) -> "Stack":
        """With an SB3 normaliser from another env as the outermost wrapper."""
        if self.outer:
            raise InputError(
                f"The model holds a VecNormalize, and this env has {self.names} but none. Pass "
                "the model's own env, or one with the same wrappers."
            )
        other = stack_of(normaliser, opens_processes=False)
        parts = (*self.parts, *other.parts)
        return replace(self, vector=other.vector, outer=(normaliser,), parts=parts)


def is_env(given: Any) -> bool:
    return hasattr(type(given), "step") and hasattr(type(given), "reset")


def stack_of(env: Any, opens_processes: bool = True) -> Stack:
    outer, vector = _peeled(env) if kinds.is_vector(env) else ([], None)
    if vector is not None and _steps_its_own_way(vector):
        raise InputError(
            f"{type(vector).__name__} is a vector env that steps in its own way, which a run "
            "cannot follow. Make that a wrapper, or pass one single env with its wrappers."
        )
    single = env if vector is None else _first_copy(vector, opens_processes)
    inner, bottom = _peeled(single) if single is not vector else ([], vector)
    if bottom is not None and "core" not in getattr(bottom, "__dict__", ()):
        raise InputError(f"{type(bottom).__name__} is no qenvs env. {_GYMNASIUM_ENV}")
    parts = (bottom, *inner, vector, *outer)
    return Stack(bottom, _acting(inner), vector, _acting(outer), parts)


def scenarios_of(env: Any) -> list[Scenario]:
    """The scenario of an env from any framework; of each copy, in a vector of single envs."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "core"):
        return [inner.core.scenario]
    if kinds.is_vector(inner) and _is_closed(inner):
        raise InputError(
            f"This {type(inner).__name__} is closed, and its envs are gone. Pass one that is "
            "open, or one single env with the same wrappers."
        )
    if not hasattr(inner, "get_attr") or (
        hasattr(inner, "has_attr") and not inner.has_attr("scenario")
    ):
        raise InputError(f"{type(inner).__name__} is no qenvs env. {_GYMNASIUM_ENV}")
    return list(inner.get_attr("scenario"))


def _peeled(env: Any) -> tuple[list[Any], Any]:
    layers = []
    while link := kinds.link_of(env):
        layers.append(env)
        env = vars(env)[link]
    return layers[::-1], env


def _acting(layers: list[Any]) -> tuple[Any, ...]:
    return tuple(layer for layer in layers if not kinds.is_bystander(layer))


def _steps_its_own_way(env: Any) -> bool:
    """Whether a user has replaced one of its methods, in a subclass or on the object."""
    own = (kind for kind in type(env).__mro__ if kind.__module__.split(".")[0] not in _LIBRARIES)
    return any(_STEPPING & vars(holder).keys() for holder in (env, *own))


def _is_closed(vector: Any) -> bool:
    return hasattr(vector, "processes") and vector.closed


def _first_copy(vector: Any, opens_processes: bool) -> Any:
    if hasattr(vector, "core"):
        return vector
    if hasattr(vector, "envs"):
        return vector.envs[0]
    if not hasattr(vector, "processes"):
        raise InputError(f"{type(vector).__name__} is no qenvs env. {_GYMNASIUM_ENV}")
    if _is_closed(vector) or not opens_processes:
        return None
    scenarios_of(vector)
    call = getattr(vector, "call", None) or vector.env_method
    packed = call("_visit", _pack, call("__repr__")[0])[0]
    if isinstance(packed, str):
        raise InputError(
            f"The env in this {type(vector).__name__} cannot be fetched from its process: "
            f"{packed}. Pass one single env with the same wrappers."
        )
    return pickle.loads(packed)


def _pack(bottom: Any, description: str) -> bytes | str:
    """Runs in a vector env's worker, where an exception would end the process.

    Workers answer calls to their env but never hand it over, and an env does not know its
    wrappers. So they are found among the process's objects.
    """
    try:
        found = (own for own in gc.get_objects() if issubclass(type(own), gymnasium.Env))
        around = [own for own in found if _peeled(own)[1] is bottom]
        top = next((own for own in around if repr(own) == description), None)
        if top is None:
            return f"its copies differ from {description}"
        layers = _acting(_peeled(top)[0])
        with Loan(chained(layers, bottom)):
            return cloudpickle.dumps([bottom, *layers][-1])
    except Exception as error:
        return f"{description} cannot be pickled ({error})"
