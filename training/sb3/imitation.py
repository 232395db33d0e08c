"""A start by copying another policy's actions."""

import numpy as np
import torch

from qenvs.engine.policy import Policy
from qenvs.training.sb3.vec_env import QueueVecEnv

_BATCH, _EPOCHS, _LEARNING_RATE = 512, 4, 5e-3
#: Keeps other actions likely enough for the learner to try them afterwards.
_SMOOTHING = 0.05


def imitate(actor: torch.nn.Module, teacher: Policy, envs: QueueVecEnv, steps: int) -> None:
    """Fit the actor's scores to what the teacher does in about `steps` steps of its own."""
    observations, actions = _demonstrations(teacher, envs, steps)
    sizes = envs.core.interface.action_sizes.tolist()
    optimizer = torch.optim.Adam(actor.parameters(), _LEARNING_RATE)
    for _ in range(_EPOCHS):
        for batch in torch.randperm(len(actions)).split(_BATCH):
            parts = zip(actor(observations[batch]).split(sizes, 1), actions[batch].T, strict=True)
            losses = [
                torch.nn.functional.cross_entropy(scores, chosen, label_smoothing=_SMOOTHING)
                for scores, chosen in parts
            ]
            optimizer.zero_grad()
            torch.stack(losses).sum().backward()
            optimizer.step()


def _demonstrations(teacher: Policy, envs: QueueVecEnv, steps: int) -> list[torch.Tensor]:
    observations, actions = [envs.reset()], []
    for _ in range(max(steps // envs.num_envs, 1)):
        chosen = teacher.act(envs)
        actions.append(envs.core.interface.checked_actions(chosen, envs.num_envs))
        envs.step_async(chosen)
        observations.append(envs.step_wait()[0])
    return [torch.from_numpy(np.concatenate(rows)) for rows in (observations[:-1], actions)]
