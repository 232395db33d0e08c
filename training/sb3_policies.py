"""Our networks inside Stable-Baselines3's policies, and actions in the form that they score."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from qenvs.errors import NotApplicableError
from qenvs.jit import Array

_MOST_JOINT_ACTIONS = 4096


class ActorAndCritic(nn.Module):
    """In the place of SB3's `MlpExtractor`; its outputs are already the scores and the value."""

    latent_dim_pi = latent_dim_vf = 1

    def __init__(self, actor: nn.Module, critic: nn.Module) -> None:
        super().__init__()
        self.forward_actor, self.forward_critic = actor, critic

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


def actor_critic_policy(networks: ActorAndCritic, is_masked: bool) -> type:
    parent: Any = MaskableActorCriticPolicy if is_masked else ActorCriticPolicy

    class GivenNetworks(parent):
        def _build_mlp_extractor(self) -> None:
            self.mlp_extractor = networks

        def _build(self, lr_schedule: Callable[[float], float]) -> None:
            self.ortho_init = False
            super()._build(lr_schedule)
            self.action_net = self.value_net = nn.Identity()
            self.optimizer = torch.optim.Adam(
                self.parameters(), lr_schedule(1), eps=1e-5, fused=True
            )

    return GivenNetworks


class JointScores(nn.Module):
    """An action's Q-value is the sum of its parts' scores, so each part can be chosen alone."""

    def __init__(self, actor: nn.Module, action_sizes: Array) -> None:
        super().__init__()
        self.actor = actor
        parts = np.unravel_index(np.arange(action_sizes.prod()), action_sizes)
        chosen = [np.eye(size)[:, part] for size, part in zip(action_sizes, parts, strict=True)]
        self._sums = torch.tensor(np.vstack(chosen), dtype=torch.float32)

    def forward(self, observations: Tensor) -> Tensor:
        return self.actor(observations) @ self._sums


def q_policy(make_scores: Callable[[], JointScores]) -> type:
    class GivenNetwork(DQNPolicy):
        def make_q_net(self) -> QNetwork:
            network: Any = super().make_q_net()
            network.q_net = make_scores()
            return network

    return GivenNetwork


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
