"""What lets a compiled policy see and act as an agent in an env would."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from qenvs.engine.layout import System
from qenvs.engine.policy import Policy
from qenvs.envs.observer import Observer, decode, observe
from qenvs.envs.view import Interface
from qenvs.errors import InputError
from qenvs.jit import Array, Callback, Ints, Struct, kernel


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
        "knows": "backlog" if interface.pool_dispatch else interface.view.observation,
        "scenario": interface.scenario,
        "switches": interface.switches,
        "pool_dispatch": interface.pool_dispatch,
        "interface": interface,
    }
