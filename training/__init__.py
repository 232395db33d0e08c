"""Training agents. torch and Stable-Baselines3 load only for the learners that use them."""

from qenvs.training.benchmark import Algorithm
from qenvs.training.envs import make_vec_env
from qenvs.training.runs.run import Run
from qenvs.training.trainer import train

__all__ = ["Algorithm", "Run", "make_vec_env", "train"]
