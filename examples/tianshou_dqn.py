"""Train Tianshou's DQN to dispatch and to switch off, and rank it. Needs `pip install tianshou`."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from qenvs.baselines import compare

COPIES = 16


def make_env():
    return gym.make(
        "qenvs/DispatchSwitchOff-v0",
        scenario="energy-two",
        action_form="discrete",  # DQN needs one number for the server and all the switches
        sort_servers=True,
        shaping="sita-e",  # its advantage takes most of the noise out of the rewards
        shaping_form="advantage",
    )


def main(steps=32_000, jobs=20_000):
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002 (Tianshou explores with NumPy's global generator)
    env, envs = make_env(), DummyVectorEnv([make_env] * COPIES)
    envs.seed(0)

    network = Net(
        state_shape=gym.spaces.flatdim(env.observation_space),
        action_shape=gym.spaces.flatdim(env.action_space),
        hidden_sizes=[64, 64],
    )
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
    dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.8, target_update_freq=50)
    collector = Collector(dqn, envs, VectorReplayBuffer(steps, COPIES), exploration_noise=True)
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=10 * COPIES,
            update_step_num_gradient_steps_per_sample=0.05,
            batch_size=256,
            show_progress=False,
        )
    )

    # The copies were seeded with 0 to 15, so the test takes another seed.
    policies = {"mine": dqn, "lookahead": "lookahead", "lwl": "lwl", "always on": "lwl+never"}
    return compare(env, policies, jobs=jobs, seed=1000)


if __name__ == "__main__":
    print(main())
