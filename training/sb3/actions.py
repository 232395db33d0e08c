"""The switching envs' actions, in the form that our networks score."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from qenvs.errors import NotApplicableError
from qenvs.jit import Array

_MOST_JOINT_ACTIONS = 4096


class Recoded(VecEnvWrapper):
    """Actions as one choice per part or, if `is_joint`, as one number for all the parts."""

    def __init__(self, envs: VecEnv, action_sizes: Array, is_joint: bool) -> None:
        count = np.prod(action_sizes, dtype=float)
        if is_joint and count > _MOST_JOINT_ACTIONS:
            raise NotApplicableError(
                f"dqn lists every action, and here there are {count:.4g}, past the limit of "
                f"{_MOST_JOINT_ACTIONS:,}. Use ppo."
            )
        space = spaces.Discrete(int(count)) if is_joint else spaces.MultiDiscrete(action_sizes)
        super().__init__(envs, action_space=space)
        self._sizes, self._is_joint = action_sizes, is_joint

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        if self._is_joint:
            actions = np.column_stack(np.unravel_index(actions, self._sizes))
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        return self.venv.step_wait()
