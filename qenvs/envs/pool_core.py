"""A batch of autoscaling envs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from qenvs.engine.layout import IDLE
from qenvs.engine.policy import Policy
from qenvs.envs.core import NEVER, POWER_KEYS, Core
from qenvs.envs.pool_stepper import PoolStepper, begin_intervals, end_intervals, play_intervals
from qenvs.envs.pool_view import observe_pool
from qenvs.envs.stepper import REFUSED
from qenvs.errors import InputError, NotApplicableError
from qenvs.jit import Array
from qenvs.model.states import State

#: An endless episode is truncated after this many steps, or the whole periods that hold them.
_DEFAULT_STEPS = 1000


class PoolCore(Core):
    def _more_keys(self) -> tuple[str, ...]:
        return (*POWER_KEYS, "jobs")

    def _stepper(self, **common: Any) -> PoolStepper:
        if self.settings.shaping is not None:
            raise NotApplicableError(
                "shaping needs a value function, and there is none for a pool that changes. "
                "Leave it out."
            )
        if self.settings.threads > 1:
            raise NotApplicableError("Autoscale steps on one thread. Leave out threads.")
        assert self.interface.pool_dispatch is not None
        self.simulator.open_pools(self.interface.pool_dispatch)
        return PoolStepper(
            **common,
            farm=self.simulator.farm,
            observer=self.interface.observer(self.seen),
            max_jobs=self.settings.max_jobs or NEVER,
            max_steps=self._usual_steps(),
        )

    def _usual_steps(self) -> int:
        if self.settings.max_jobs or self.scenario.episode_jobs:
            return NEVER
        profile = self.scenario.profile
        cycle = profile.period / self.scenario.scaling_interval if profile else 1
        return min(math.ceil(math.ceil(_DEFAULT_STEPS / cycle) * cycle - 1e-6), NEVER)

    def _step_function(self) -> Callable[[Any], int]:
        return self._step_pools

    def _step_pools(self, stepper: PoolStepper) -> int:
        if not begin_intervals(stepper):
            return REFUSED
        while play_intervals(stepper):
            self.upkeep()
        return end_intervals(stepper)

    def _begin_episodes(self, envs: Array) -> None:
        stepper = self.stepper
        stepper.ends[envs] = 0
        for env in envs.tolist():
            observe_pool(stepper.observer, self.seen, env, stepper.observations[env])

    @property
    def horizon(self) -> int:
        by_jobs = self.stepper.max_jobs / self.scenario.job_rate / self.scenario.scaling_interval
        return min(self.stepper.max_steps, math.ceil(by_jobs) or NEVER)

    def limit_steps(self, steps: int) -> None:
        self.stepper.max_steps = min(self.stepper.max_steps, steps)

    def starting_state(self, options: Mapping[str, Any] | None) -> None:
        if super().starting_state(options):
            raise NotApplicableError(
                "An episode of Autoscale starts empty, with its first pool ready. Leave out state."
            )

    def state_of(self, env: int) -> State:
        """The next job has yet to arrive."""
        return super().state_of(env).replace(job=None)

    def headline_of(self, env: int) -> str:
        size, time = self.system.pools["size"][env], self.system.tallies["elapsed"][env]
        ready = (self.system.servers["power"][env, :size] >= IDLE).sum()
        return f"time {time:.6g}: a pool of {size}, with {ready} ready and {size - ready} in setup"

    def actions_of(self, policy: Policy) -> Array:
        return self._choices_of(policy).copy()

    def check_fit(self, policy: Policy) -> None:
        own = self.interface.pool_dispatch
        assert own is not None
        if policy.pool_dispatch is None:
            raise InputError(
                f"The policy {policy.name!r} does not size a pool. Add a scaling rule, as in "
                f"'{own.name}+target:0.7'."
            )
        if policy.pool_dispatch.name != own.name:
            raise InputError(
                f"The policy {policy.name!r} places jobs by {policy.pool_dispatch.name}, and this "
                f"env by {own.name}. Make the env with dispatch={policy.pool_dispatch.name!r}."
            )
        policy.warn_if_made_elsewhere(self.scenario)
