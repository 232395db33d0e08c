"""Wrappers that need only the present observation, applied with no env under them."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from qenvs.baselines.agents.wrappers import kinds
from qenvs.baselines.agents.wrappers.lane import Lane
from qenvs.baselines.agents.wrappers.loan import Loan, detached
from qenvs.baselines.agents.wrappers.rows import row, stacked
from qenvs.baselines.agents.wrappers.stack import Stack
from qenvs.envs.view import Interface
from qenvs.errors import NotApplicableError
from qenvs.jit import Array

_TRIAL_STEPS = 64


def seen_through(stack: Stack, observations: Array) -> Any:
    """[env]: the observations as the agent gets them."""
    seen: Any = observations
    for layer in stack.changing:
        state = vars(layer) | kinds.frozen(layer)
        is_known = kinds.is_normaliser(layer)
        with Loan([(layer, state)] if is_known else detached([(layer, state)], stack.parts)):
            if isinstance(layer, gymnasium.ObservationWrapper):
                rows = range(len(observations))
                seen = stacked([layer.observation(row(seen, env)) for env in rows])
            elif is_known:
                is_sb3 = kinds.is_sb3_vector(layer)
                seen = layer.normalize_obs(seen) if is_sb3 else layer.observations(seen)
    return seen


def check_pointwise(stack: Stack, interface: Interface) -> None:
    """Refuse unless `seen_through` gives what a trial run does, and actions pass unchanged."""
    if not (stack.only_normalises or _passes_trial(stack, interface)):
        raise NotApplicableError(
            f"The agent acts through {stack.names}, which need the env to be stepped, so it cannot "
            "be asked about one state. Call the agent on the observation in your own loop, or "
            "score it with compare or simulate."
        )


def check_memoryless(stack: Stack, interface: Interface) -> None:
    """Refuse wrappers that could show one dispatcher what an earlier one saw."""
    if not _passes_trial(stack, interface, may_change_actions=True):
        raise NotApplicableError(
            f"The agent sees through {stack.names}, which may carry one dispatcher's observations "
            "over to the next. Keep the memory in an agent with a reset method, of which each "
            "dispatcher gets a copy."
        )


def _passes_trial(stack: Stack, interface: Interface, may_change_actions: bool = False) -> bool:
    actions = copy.deepcopy(stack.spaces()[1])
    if actions != interface.action_space() and not may_change_actions:
        return False
    actions.seed(0)
    lane = Lane(stack, interface, interface.scenario, seed=0)
    stepper = lane.core.stepper
    for _ in range(min(_TRIAL_STEPS, interface.scenario.episode_jobs or _TRIAL_STEPS)):
        if lane.has_ended:
            break
        expected = row(seen_through(stack, stepper.observations.copy()), 0)
        if not data_equivalence(stacked([expected]), stacked([lane.observation]), exact=True):
            return False
        action = actions.sample()
        lane.moves.clear()
        with lane.loan:
            lane.step(action)
            masks = lane.masks()
        if may_change_actions:
            continue
        is_passed_on = np.array_equal(stepper.actions, interface.checked_actions(action))
        if not (
            len(lane.moves) == 1 and is_passed_on and np.array_equal(masks, lane.core.masks()[0])
        ):
            return False
    return True
