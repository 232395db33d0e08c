"""A Stable-Baselines3 `VecEnv` whose copies all step inside one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from qenvs.checks import unknown, whole_number
from qenvs.engine.policy import Policy
from qenvs.envs.common import OnCore
from qenvs.envs.stepper import COST, REWARD, SPAN, TRUNCATED
from qenvs.errors import InputError
from qenvs.jit import Array

_SHARED = (
    "scenario",
    "view",
    "observation_names",
    "render_mode",
    "observation_space",
    "action_space",
)


class QueueVecEnv(OnCore, VecEnv):
    """Made by `make_vec_env`. An ended copy is reset in the same step, as SB3 expects.

    Each info holds the step's true `cost` and `dt`. At an end it also holds the `episode`
    summary that SB3 logs, with `r` as minus the true cost, whatever the shaping.
    """

    def __init__(
        self, task: str, num_envs: int, render_mode: str | None = None, **settings: Any
    ) -> None:
        self.task = task
        self._build(num_envs, render_mode, settings)
        interface, count = self.core.interface, self.core.simulator.num_envs
        VecEnv.__init__(self, count, interface.observation_space(), interface.action_space())
        self._episode_costs = np.zeros(count)
        self._actions: Any = None

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return super().seed(None if seed is None else whole_number("seed", seed))

    def seed_each(self, seeds: Sequence[int]) -> None:
        """Give every copy a seed of its own for the next `reset`, in place of `seed` + i."""
        if len(seeds) != self.num_envs:
            raise InputError(f"seeds must be {self.num_envs} numbers, not {len(seeds)}.")
        self._seeds = [whole_number("seed", seed) for seed in seeds]

    def reset(self) -> Array:
        states = [self.core.starting_state(options) for options in self._options]
        if any(state is not None for state in states):
            for env, state in enumerate(states):
                self.core.reset(np.array([env]), [self._seeds[env]], state)
        else:
            self.core.reset(np.arange(self.num_envs), self._seeds)
        self._reset_seeds()
        self._reset_options()
        self._episode_costs[:] = 0.0
        return self.core.stepper.observations.copy()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        stepper = self.core.stepper
        has_ends = self.core.step(self._actions)
        rewards, costs, spans = stepper.report[[REWARD, COST, SPAN]]
        self._episode_costs += costs
        pairs = zip(costs.tolist(), spans.tolist(), strict=True)
        infos = [{"cost": cost, "dt": span} for cost, span in pairs]
        rewards, dones = rewards.astype(np.float32), stepper.ends != 0
        if has_ends:
            self._begin_again(np.flatnonzero(dones), infos)
        return stepper.observations.copy(), rewards, dones, infos

    def _begin_again(self, ended: Array, infos: list[dict[str, Any]]) -> None:
        stepper, lengths = self.core.stepper, self.core.system.arrivals["serial"]
        for env in ended.tolist():
            infos[env] |= {
                "terminal_observation": stepper.observations[env].copy(),
                "TimeLimit.truncated": bool(stepper.ends[env] == TRUNCATED),
                "episode": {"r": -float(self._episode_costs[env]), "l": int(lengths[env])},
            }
        self._episode_costs[ended] = 0.0
        self.core.reset(ended)

    def action_masks(self) -> Array:
        """[env, choice]: which choices are eligible."""
        return self.core.masks()

    def action_of(self, policy: Policy) -> Array:
        """What `policy.act(envs)` returns."""
        actions = self.core.actions_of(policy)
        return actions if self.action_space.shape else actions[:, 0]

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        if indices is None:
            return list(range(self.num_envs))
        return list(self._get_indices(indices))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "action_masks":
            return [lambda env=env: self.action_masks()[env] for env in self._chosen(indices)]
        if attr_name not in _SHARED:
            raise AttributeError(unknown("attribute", attr_name, _SHARED))
        return [getattr(self, attr_name)] * len(self._chosen(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(
            f"{attr_name} cannot be set: the copies share settings that are fixed when they are "
            "made. Make another env, and pass it to model.set_env."
        )

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[self._chosen(indices)])
        if method_name == "render":
            return [self._frame(env) for env in self._chosen(indices)]
        raise AttributeError(unknown("method", method_name, ("action_masks", "render")))

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """It reports episodes as a `Monitor` does, which is what SB3 asks this to learn."""

        return [wrapper_class is Monitor] * len(self._chosen(indices))

    def get_images(self) -> Sequence[Array | None]:
        return self.env_method("render")

    def close(self) -> None:
        self._close_renderer()
