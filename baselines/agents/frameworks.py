"""The agents of TorchRL, skrl and Tianshou. Each takes its most likely, or its best, action."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium import spaces

from qenvs.baselines.agents.callables import RUNS_IN_A_BATCH, Agent, Choose, Masks, is_from
from qenvs.errors import InputError
from qenvs.jit import Array

_OWN_FUNCTION = "Pass a function that turns an observation into its action, as your own loop does."


def adapter_for(policy: Any) -> Callable[[Any, spaces.Space[Any]], Agent] | None:
    """What makes an agent of it, given the action space; None if it is of no such framework."""
    if is_from("tensordict", policy):
        return _from_torchrl
    if is_from("skrl", policy):
        return _from_skrl
    return _from_tianshou if is_from("tianshou", policy) else None


def _agent(policy: Any, begin: Callable[[int, Masks], Choose], has_memory: bool = False) -> Agent:
    return Agent(type(policy).__name__.lower(), begin, True, RUNS_IN_A_BATCH, has_memory)


@contextmanager
def _evaluating(module: Any) -> Iterator[Any]:
    """No dropout and no gradients meanwhile. Yields the module's device."""
    import torch

    in_training = [part for part in module.modules() if part.training]
    for part in in_training:
        part.training = False
    try:
        with torch.no_grad():
            yield next((weights.device for weights in module.parameters()), None)
    finally:
        for part in in_training:
            part.training = True


def _best(scores: Any, space: spaces.Space[Any]) -> Array:
    """[run] or [run, part]: the highest score in each part of the action."""
    table = scores.cpu().numpy()
    if isinstance(space, spaces.Discrete) and table.shape[1:] == (space.n,):
        return table.argmax(axis=1) + space.start
    if isinstance(space, spaces.MultiDiscrete) and table.shape[1:] == (space.nvec.sum(),):
        parts = np.split(table, np.cumsum(space.nvec)[:-1], axis=1)
        return np.stack([part.argmax(axis=1) for part in parts], axis=1) + space.start
    raise InputError(f"The agent's {table.shape[1:]} outputs do not score {space}. {_OWN_FUNCTION}")


def _from_torchrl(actor: Any, space: spaces.Space[Any]) -> Agent:
    import torch
    from tensordict import TensorDict
    from tensordict.nn import InteractionType, set_interaction_type

    unknown = [key for key in actor.in_keys if key not in ("observation", "action_mask")]
    if unknown or "action" not in actor.out_keys:
        fault = f"reads {unknown}, which the env does not give" if unknown else "gives no 'action'"
        raise InputError(f"The TorchRL module {fault}. {_OWN_FUNCTION}")

    def begin(key: int, masks: Masks) -> Choose:
        def choose(observations: Any) -> Any:
            given = {"observation": torch.as_tensor(observations)}
            if "action_mask" in actor.in_keys:
                given["action_mask"] = torch.as_tensor(masks())
            with _evaluating(actor) as device, set_interaction_type(InteractionType.DETERMINISTIC):
                actions = actor(TensorDict(given, [len(observations)], device))["action"]
            is_one_hot = actions.shape[1:] != space.shape
            return _best(actions, space) if is_one_hot else actions.cpu().numpy()

        return choose

    return _agent(actor, begin)


def _from_skrl(agent: Any, space: spaces.Space[Any]) -> Agent:
    import torch

    models = getattr(agent, "models", {})
    role = next((role for role in ("policy", "q_network") if models.get(role) is not None), None)
    if role is None or not hasattr(agent, "_observation_preprocessor"):
        raise InputError(
            f"{type(agent).__name__} is no skrl agent with a policy or a q_network. Pass the "
            "agent, which holds the preprocessor too, or a function from observation to action."
        )
    if models[role].get_specification().get("rnn"):
        raise InputError(f"The skrl agent is recurrent. {_OWN_FUNCTION} It may have a `reset`.")

    def choose(observations: Any) -> Any:
        with _evaluating(models[role]) as device:
            flat = torch.as_tensor(observations, device=device).flatten(1)
            inputs = {"observations": agent._observation_preprocessor(flat), "states": None}
            return _best(models[role].compute(inputs, role)[0], space)

    return _agent(agent, lambda key, masks: choose)


def _from_tianshou(given: Any, space: spaces.Space[Any]) -> Agent:
    import torch
    from tianshou.data import Batch

    policy = getattr(given, "policy", given)  # an algorithm holds its policy
    if not hasattr(policy, "map_action"):
        raise InputError(f"{type(given).__name__} is no Tianshou policy. {_OWN_FUNCTION}")

    def begin(key: int, masks: Masks) -> Choose:
        state = None

        def choose(observations: Any) -> Any:
            nonlocal state
            with _evaluating(policy), torch.random.fork_rng([]):  # it may draw what is not used
                found = policy(Batch(obs=observations, info=Batch()), state=state)
            state = found.get("state")
            return policy.map_action(found.dist.mode if "dist" in found else found.act)

        return choose

    return _agent(given, begin, any(isinstance(own, torch.nn.RNNBase) for own in policy.modules()))
