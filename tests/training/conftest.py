import gymnasium as gym
import numpy as np
import pytest

from qenvs.model.loading import load_scenario
from qenvs.training.runs import folder
from qenvs.training.runs.plan import make_plan


@pytest.fixture(autouse=True)
def _forget_new_env_ids():
    known = set(gym.registry)
    yield
    for name in set(gym.registry) - known:
        del gym.registry[name]


@pytest.fixture
def random_agent(tmp_path):
    """Saves an untrained agent whose weights are large enough to make its choices vary."""

    def save(scenario="fcfs-exp", algo="ppo", task="dispatch", scale=0.4, **recipe):
        plan = make_plan(load_scenario(scenario), task, algo, recipe, 0)
        generator = np.random.default_rng(1)
        weights = {
            name: generator.normal(0, scale, shape).astype(np.float32)
            for name, shape in plan.card.network.shapes.items()
        }
        # Large biases would make one choice win whatever is observed.
        weights |= {name: array / 8 for name, array in weights.items() if name.endswith("bias")}
        folder.write_card(tmp_path / "agent", plan.card)
        np.savez(tmp_path / "agent" / "weights.npz", **weights)
        return f"agent:{tmp_path / 'agent'}", plan, weights

    return save
