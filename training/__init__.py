"""Training agents. torch and Stable-Baselines3 load when a function here is called."""

from qenvs.training.envs import make_vec_env
from qenvs.training.trainer import Run, train

__all__ = ["Run", "make_vec_env", "train"]
