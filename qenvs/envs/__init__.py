"""The Gymnasium environments, single and vector, on one engine."""

from qenvs.envs.single import DispatchEnv, DispatchSwitchOffEnv, SwitchOffEnv
from qenvs.envs.vector import DispatchSwitchOffVectorEnv, DispatchVectorEnv, SwitchOffVectorEnv
from qenvs.envs.view import View

__all__ = [
    "DispatchEnv",
    "DispatchSwitchOffEnv",
    "DispatchSwitchOffVectorEnv",
    "DispatchVectorEnv",
    "SwitchOffEnv",
    "SwitchOffVectorEnv",
    "View",
]
