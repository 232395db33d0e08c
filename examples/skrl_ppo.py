"""Train skrl's PPO through its own `wrap_env`, and rank it. Needs `pip install skrl`."""

import gymnasium as gym
from skrl.agents.torch.ppo import PPO, PPO_CFG
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

from qenvs.baselines import compare

# Shaping by a static policy's advantage takes most of the noise out of the rewards.
SETTINGS = {"sort_servers": True, "shaping": "sita-es", "shaping_form": "advantage"}
COPIES, ROLLOUT = 64, 16


class Network(Model):
    def __init__(self, env, outputs):
        super().__init__(
            observation_space=env.observation_space,
            action_space=env.action_space,
            device=env.device,
        )
        self.layers = nn.Sequential(
            nn.Linear(self.num_observations, 64),
            nn.Tanh(),
            nn.Linear(64, 64),
            nn.Tanh(),
            nn.Linear(64, outputs),
        )

    def compute(self, inputs, *_, role=""):  # skrl passes the role by position too
        return self.layers(inputs["observations"]), {}


class Actor(CategoricalMixin, Network):
    def __init__(self, env):
        Network.__init__(self, env, env.action_space.n)
        CategoricalMixin.__init__(self)


class Critic(DeterministicMixin, Network):
    def __init__(self, env):
        Network.__init__(self, env, 1)
        DeterministicMixin.__init__(self)


def main(steps=100_000, jobs=20_000):
    set_seed(0)
    # skrl learns from every step, so none may be spent on a reset.
    envs = gym.make_vec("qenvs/Dispatch-v0", COPIES, autoreset_mode="SameStep", **SETTINGS)
    env = wrap_env(envs)

    settings = PPO_CFG(rollouts=ROLLOUT, learning_epochs=4, discount_factor=0.9, gae_lambda=0.8)
    settings.experiment.write_interval = settings.experiment.checkpoint_interval = 0  # no files
    agent = PPO(
        models={"policy": Actor(env), "value": Critic(env)},
        memory=RandomMemory(memory_size=ROLLOUT, num_envs=COPIES, device=env.device),
        observation_space=envs.single_observation_space,
        action_space=envs.single_action_space,
        device=env.device,
        cfg=settings,
    )
    schedule = {"timesteps": steps // COPIES, "headless": True, "close_environment_at_exit": False}
    SequentialTrainer(env=env, agents=agent, cfg=schedule).train()

    # `compare` takes the Gymnasium env, not skrl's cover on it.
    policies = {"mine": agent, "lookahead": "lookahead", "lwl": "lwl"}
    return compare(envs, policies, jobs=jobs, seed=1000)


if __name__ == "__main__":
    print(main())
