"""The Gymnasium environments, single and vector, on one engine."""

from qenvs.envs.single import AutoscaleEnv, DispatchEnv, DispatchSwitchOffEnv, SwitchOffEnv
from qenvs.envs.vector import (
    AutoscaleVectorEnv,
    DispatchSwitchOffVectorEnv,
    DispatchVectorEnv,
    SwitchOffVectorEnv,
)
from qenvs.envs.view import View

__all__ = [
    "AutoscaleEnv",
    "AutoscaleVectorEnv",
    "DispatchEnv",
    "DispatchSwitchOffEnv",
    "DispatchSwitchOffVectorEnv",
    "DispatchVectorEnv",
    "SwitchOffEnv",
    "SwitchOffVectorEnv",
    "View",
]
