"""The native vector envs: every copy steps inside one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qenvs.checks import unknown, whole_number
from qenvs.engine.policy import Policy
from qenvs.envs.common import RENDER_METADATA, OnCore
from qenvs.envs.stepper import COST, REWARD, TERMINATED, TRUNCATED
from qenvs.errors import InputError
from qenvs.jit import Array
from qenvs.model.loading import ScenarioLike


class QueueVectorEnv(OnCore, VectorEnv[Array, Array, Array]):
    """Copies of a `QueueEnv`. `reset(seed=s)` seeds copy i with s + i, as Gymnasium does."""

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        self._mode = _as_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        self._build(num_envs, render_mode, {"scenario": scenario, **settings})
        self.num_envs = self.core.simulator.num_envs
        self.single_observation_space = self.core.interface.observation_space()
        self.single_action_space = self.core.interface.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._keys = [(key, f"_{key}") for key in self.core.info_keys]
        #: A row for each key's mask, then `terminated` and `truncated`, in a step with no end.
        self._usual_flags = np.zeros((len(self._keys) + 2, self.num_envs), bool)
        self._usual_flags[:-2] = True
        self._any_ended = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        envs = self._chosen(options.pop("reset_mask", None))
        seeds, state = self._seeds(seed), self.core.starting_state(options)
        super().reset(seed=seeds[0])
        self.core.reset(envs, [seeds[env] for env in envs], state)
        self._any_ended = bool(self.core.stepper.ends.any())
        return self.core.stepper.observations.copy(), {}

    def _chosen(self, mask: Any) -> Array:
        if mask is None:
            return np.arange(self.num_envs)
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(
                f"reset_mask must be {self.num_envs} bools, at least one of them True."
            )
        if not mask.all():
            self.core.require_ready()
        return np.flatnonzero(mask)

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole_number("seed", seed)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number or {self.num_envs}, not {len(seed)}.")
        return [None if own is None else whole_number("seed", own) for own in seed]

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        stepper = self.core.stepper
        resting = np.flatnonzero(stepper.ends) if self._any_ended else None
        if resting is not None and self._mode is AutoresetMode.DISABLED:
            raise InputError(
                f"Env {resting[0]} has ended and autoreset is disabled. "
                "Call reset(options={'reset_mask': …}) first."
            )
        self._any_ended = bool(self.core.step(actions))
        # Indexing makes rows faster than iterating does.
        report, flags = stepper.report.copy(), self._usual_flags.copy()
        terminated, truncated = flags[-2], flags[-1]
        if resting is not None:
            self.core.reset(resting)
            flags[:, resting] = False
        info: dict[str, Any] = {}
        for row, (key, mask) in enumerate(self._keys):
            info[key], info[mask] = report[COST + row], flags[row]
        if self._any_ended:
            terminated, truncated = stepper.ends == TERMINATED, stepper.ends == TRUNCATED
            if self._mode is AutoresetMode.SAME_STEP:
                info = self._reset_at_once(terminated | truncated, info)
        if self.render_mode == "human":
            self._frame(0)
        return stepper.observations.copy(), report[REWARD], terminated, truncated, info

    def _reset_at_once(self, ended: Array, info: dict[str, Any]) -> dict[str, Any]:
        """The last step's report goes to `final_info`, as in Gymnasium's own vector envs."""
        final = np.full(self.num_envs, None, object)
        for env in np.flatnonzero(ended):
            final[env] = self.core.stepper.observations[env].copy()
        self.core.reset(np.flatnonzero(ended))
        self._any_ended = False
        final_info = {key: values * ended for key, values in info.items()}
        masks = {"_final_obs": ended, "_final_info": ended.copy()}
        going_on = {key: values * ~ended for key, values in info.items()}
        return going_on | {"final_obs": final, "final_info": final_info} | masks

    def action_masks(self) -> Array:
        """[env, choice]: which choices are eligible."""
        return self.core.masks()

    def action_of(self, policy: Policy) -> Array:
        """What `policy.act(envs)` returns."""
        actions = self.core.actions_of(policy).astype(self.action_space.dtype)
        return actions if self.single_action_space.shape else actions[:, 0]

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode in (None, "human"):
            return None
        return tuple(self._frame(env) for env in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._close_renderer()


def _as_mode(given: Any) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.value, mode.name, mode.name.lower()):
            return mode
    raise InputError(unknown("autoreset_mode", given, (mode.value for mode in AutoresetMode)))


class DispatchVectorEnv(QueueVectorEnv):
    task = "dispatch"


class SwitchOffVectorEnv(QueueVectorEnv):
    task = "switch"


class DispatchSwitchOffVectorEnv(QueueVectorEnv):
    task = "both"
