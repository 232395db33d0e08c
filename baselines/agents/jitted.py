"""A user's @njit function as a policy, in the same compiled loop as the built-in ones."""

from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba import NumbaError

from qenvs.baselines.agents.callables import name_of
from qenvs.baselines.agents.viewer import Viewer, ViewingPolicy, commit, look, view_fields
from qenvs.engine.layout import System
from qenvs.engine.policy import Policy
from qenvs.envs.view import Interface
from qenvs.errors import InputError
from qenvs.jit import Callback, user_kernel


def from_jitted(function: Any, interface: Interface) -> Policy:
    adapter = _adapter(function, interface.switches)
    return ViewingPolicy(**view_fields(name_of(function), interface), callback=Callback(adapter))


@lru_cache(maxsize=64)
def _adapter(function: Any, gives_several: bool) -> Any:
    observation = numba.typeof(np.zeros(1, np.float32))
    try:
        caller = numba.njit((observation,))(lambda seen: function(seen))
    except (NumbaError, TypeError) as error:
        raise InputError(
            f"Numba cannot compile {name_of(function)!r} for one argument, a float32 observation."
        ) from error
    result = caller.nopython_signatures[0].return_type
    part = getattr(result, "dtype", None) if gives_several else result
    if not isinstance(part, numba.types.Integer | numba.types.Boolean):
        wanted = "an array of whole numbers" if gives_several else "a whole number"
        raise InputError(f"{name_of(function)!r} must return {wanted}, not {result}.")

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
