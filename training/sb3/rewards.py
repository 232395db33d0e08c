"""Rewards that one huge job cannot dominate."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper


class Compressed(VecEnvWrapper):
    """Leaves a reward within about ± `knee` as it is, and takes the logarithm beyond."""

    def __init__(self, envs: VecEnv, knee: float) -> None:
        super().__init__(envs)
        self._knee = knee

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, self._knee * np.arcsinh(rewards / self._knee), dones, infos
