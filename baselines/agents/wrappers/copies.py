"""One env that passes for all the copies of a vector env, under that env's own wrappers.

Those wrappers are built for a number of copies, so each is given the same row.
"""

from typing import Any

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from qenvs.baselines.agents.wrappers.rows import repeated, row


class _Copies:
    def __init__(self, one: Any, vector: Any) -> None:
        self._one, self._vector, self.num_envs = one, vector, vector.num_envs

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["_vector"], name)

    @property
    def unwrapped(self) -> Any:
        return self

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self._one.get_wrapper_attr(name)] * self.num_envs

    def call(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        found = self._one.get_wrapper_attr(name)
        return [found(*arguments, **keywords) if callable(found) else found] * self.num_envs

    env_method = call

    def action_masks(self) -> Any:
        return np.array(self.call("action_masks"))

    def _observations(self, observation: Any) -> Any:
        """In the space's own types, as a vector env's buffers would have it."""
        space = self._one.observation_space
        room: Any = create_empty_array(space, 1)
        batch = concatenate(space, [observation], room)
        return repeated(row(batch, 0), self.num_envs)


class GymnasiumCopies(_Copies):
    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self._one.reset(seed=seed, options=options)
        return self._observations(observation), self._infos(info)

    def step(self, actions: Any) -> tuple[Any, ...]:
        observation, *numbers, info = self._one.step(row(actions, 0))
        columns = (np.full(self.num_envs, number) for number in numbers)
        return self._observations(observation), *columns, self._infos(info)

    def _infos(self, info: dict[str, Any]) -> dict[str, Any]:
        present = {f"_{key}": np.ones(self.num_envs, bool) for key in info}
        return repeated(info, self.num_envs) | present


class SB3Copies(_Copies):
    def seed(self, seed: int | None = None) -> None:
        self._seed = seed

    def reset(self) -> Any:
        return self._observations(self._one.reset(seed=self._seed)[0])

    def step_async(self, actions: Any) -> None:
        self._action = row(actions, 0)

    def step_wait(self) -> tuple[Any, ...]:
        observation, reward, terminated, truncated, info = self._one.step(self._action)
        info["TimeLimit.truncated"] = truncated and not terminated
        if terminated or truncated:
            info["terminal_observation"] = observation
        return (
            self._observations(observation),
            np.full(self.num_envs, reward, np.float32),
            np.full(self.num_envs, terminated or truncated),
            [dict(info) for _ in range(self.num_envs)],
        )

    def step(self, actions: Any) -> tuple[Any, ...]:
        self.step_async(actions)
        return self.step_wait()
