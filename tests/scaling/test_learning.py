"""Agents that size a pool."""

import numpy as np
import pytest
from helpers import simulate

from qenvs import NotApplicableError, Scenario
from qenvs.baselines import make_policy
from qenvs.envs import AutoscaleEnv
from qenvs.training import train

FARM = Scenario(
    load=0.4,
    arrivals={"process": "sinusoid", "amplitude": 0.7, "period": 100.0},
    servers=[{"count": 8, "setup": 2.0}],
    costs={"response": 1, "running": 1},
    scaling={},
)
SHORT = {"checkpoints": 1, "selection_jobs": 2_000, "keep": "last"}


@pytest.mark.parametrize(
    ("algo", "steps", "recipe"),
    [
        ("ppo", 50_000, {"rollout": 32, "batch_size": 512}),
        ("dqn", 40_000, {"batch_size": 128, "target_interval": 2_000}),
        ("search", 600_000, {"start": "lwl+keep:8", "trial_jobs": 600, "step_size": 0.3}),
    ],
)
def test_it_learns_to_keep_fewer_than_all_and_acts_in_the_env(tmp_path, algo, steps, recipe):
    run = train(FARM, algo=algo, steps=steps, out=tmp_path, recipe=SHORT | recipe, progress=False)
    lead = simulate(FARM, [run.policy, "lwl+keep:8"], 5_000, 10).difference(
        run.policy, "lwl+keep:8"
    )
    assert lead.mean + lead.ci95 < 0
    env = AutoscaleEnv(FARM)
    agent, pools = make_policy(run.policy, env), []
    env.reset(seed=0)
    for _ in range(200):
        pools.append(agent.act(env))
        env.step(pools[-1])
    assert np.ptp(pools[20:]) >= 2


def test_afterstate_is_refused(tmp_path):
    with pytest.raises(NotApplicableError, match="cannot size a pool"):
        train(FARM, algo="afterstate", out=tmp_path)
