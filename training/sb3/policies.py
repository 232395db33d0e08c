"""Our networks inside Stable-Baselines3's policies."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from qenvs.jit import Array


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
