"""Train TorchRL's PPO through its own `GymEnv`, and rank it. Needs `pip install torchrl`."""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymEnv
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from qenvs.baselines import compare

ID = "qenvs/Dispatch-v0"
# Shaping by a static policy's advantage takes most of the noise out of the rewards.
SETTINGS = {"sort_servers": True, "shaping": "sita-es", "shaping_form": "advantage"}
BATCH = 256


def main(steps=10_240, jobs=20_000):
    torch.manual_seed(0)
    env = GymEnv(ID, categorical_action_encoding=True, **SETTINGS)
    env.set_seed(0)
    inputs, choices = env.observation_spec["observation"].shape[0], env.action_spec.cardinality()

    actor = ProbabilisticActor(
        TensorDictModule(MLP(inputs, choices, num_cells=[64, 64]), ["observation"], ["logits"]),
        in_keys=["logits"],
        spec=env.action_spec,
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]), in_keys=["observation"])
    add_advantages = GAE(gamma=0.9, lmbda=0.8, value_network=critic, average_gae=True)
    objective = ClipPPOLoss(actor, critic)
    optimizer = torch.optim.Adam(objective.parameters(), lr=3e-3)

    collector = Collector(
        env, actor, frames_per_batch=BATCH, total_frames=steps, auto_register_policy_transforms=True
    )
    for batch in collector:
        add_advantages(batch)
        for _ in range(8):
            losses = objective(batch)
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
            optimizer.step()
    collector.shutdown()

    # `compare` takes the Gymnasium env, not TorchRL's cover on it.
    policies = {"mine": actor, "lookahead": "lookahead", "lwl": "lwl"}
    return compare(gym.make(ID, **SETTINGS), policies, jobs=jobs, seed=1000)


if __name__ == "__main__":
    print(main())
