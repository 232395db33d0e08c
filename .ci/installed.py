"""Run in a new venv that has only the wheel, from a folder with its own training/."""

import importlib.util
import sys
from pathlib import Path

import gymnasium as gym

env = gym.make("qenvs:qenvs/Dispatch-v0")
env.reset(seed=0)

from qenvs.baselines import make_policy  # noqa: E402 (gym.make must import qenvs by itself)

assert env.step(make_policy("agent:fcfs-exp", env).act(env))[4]["cost"] > 0
assert importlib.util.find_spec("torch") is None
package = Path(sys.modules["qenvs"].__file__).parent
assert package.is_relative_to(sys.prefix)
assert (package / "py.typed").exists()
