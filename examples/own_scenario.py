"""Give your own system an env id, as another codebase would in its `__init__.py`."""

import gymnasium as gym

import qenvs
from qenvs.baselines import make_policy

CLUSTER = {
    "name": "cluster",
    "load": 0.7,
    "size": {"law": "uniform", "low": 1.0, "high": 9.0},
    "servers": [{"speed": 2.0}, {"count": 3, "speed": 1.0}],
}
qenvs.register("mylab/Cluster-v0", CLUSTER, max_jobs=2_000)

env = gym.make("mylab/Cluster-v0")
result = {}
for name in ("rnd-rho", "fpi"):
    policy, costs, is_over = make_policy(name, env), [], False
    env.reset(seed=0)
    while not is_over:
        _, _, terminated, truncated, info = env.step(policy.act(env))
        costs.append(info["cost"])
        is_over = terminated or truncated
    result[name] = sum(costs) / len(costs)
    print(f"{name}: cost per job {result[name]:.2f} over {len(costs)} jobs")
