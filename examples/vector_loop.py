"""A learner written by hand on the vector env: search for the best of a family of rules.

The rule sends a job to the shorter queue if the job fits under a limit there, and otherwise to
the longer one. Each group of envs tries another limit, and all groups meet the same jobs.
"""

import gymnasium as gym
import numpy as np

from qenvs.envs import DispatchVectorEnv

LIMITS = np.array([1.0, 2.0, 4.0, 8.0, np.inf])
GROUP, STEPS = 64, 4_000

envs = gym.make_vec("qenvs/Dispatch-v0", num_envs=len(LIMITS) * GROUP, sort_servers=True)
assert isinstance(envs, DispatchVectorEnv)  # so that a type checker knows its methods
names = envs.observation_names
size, shorter = names.index("job.size"), names.index("server0.backlog")

observations, _ = envs.reset(seed=list(range(GROUP)) * len(LIMITS))
limits, costs = np.repeat(LIMITS, GROUP), np.zeros(envs.num_envs)
for _ in range(STEPS):
    is_too_long = observations[:, shorter] + observations[:, size] > limits
    observations, _, _, _, info = envs.step(is_too_long)
    costs += info["cost"]

result = dict(zip(LIMITS, costs.reshape(-1, GROUP).mean(axis=1) / STEPS, strict=True))
for limit, cost in result.items():
    print(f"limit {limit:>4}: cost per job {cost:.3f}")
