"""A batch of envs. The single env, the vector env and the SB3 adapter are thin covers on it."""

import copy
import itertools
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from gymnasium.error import ResetNeeded

from qenvs import limits
from qenvs.checks import unknown, whole_number
from qenvs.engine import layout
from qenvs.engine.assembly import charged_components
from qenvs.engine.crew import side_by_side
from qenvs.engine.policy import Policy
from qenvs.engine.power import stays_on_by_timer
from qenvs.engine.simulator import Simulator
from qenvs.engine.states import checked_state, read_state, write_state
from qenvs.envs.pool_view import interface_for
from qenvs.envs.rendering.scene import Glimpse
from qenvs.envs.settings import Settings
from qenvs.envs.stepper import (
    REFUSED,
    UPKEEP,
    Stepper,
    begin_episodes,
    step_kernel,
)
from qenvs.envs.view import check_records
from qenvs.envs.windows import WindowSimulator
from qenvs.errors import InputError, NotApplicableError, QueueWarning
from qenvs.jit import Array, Callback, fitted
from qenvs.model.loading import SCENARIO_CHANGES
from qenvs.model.scenario import Scenario
from qenvs.model.states import State
from qenvs.theory.bases import as_static_policy
from qenvs.theory.values.admission import system_value
from qenvs.theory.values.improvement import advantage
from qenvs.theory.values.layout import OF_VALUES
from qenvs.theory.values.switching_advantage import advantage_with_switching, build_switching

_DEFAULT_JOBS = 10_000
NEVER = 2**62
POWER_KEYS = ("servers_on", "switch_ons")


class Core:
    # These also hold for an env that was pickled without them.
    window: int | None = None
    _earlier_steps = 0

    def __init__(self, settings: Settings, num_envs: int) -> None:
        self.scenario, self.window = settings.system(), settings.window
        #: Without those that choose the jobs, so that they suit an env of any scenario.
        self.settings = settings.model_copy(update=dict.fromkeys((*SCENARIO_CHANGES, "window")))
        self.interface = interface_for(settings.view(), self.scenario)
        envs = whole_number("num_envs", num_envs, 1, limits.MAX_ENVS)
        whole_number("num_envs × observation size", envs * len(self.interface.names), 1, 2**28)
        run_as, accounting = self.interface.scenario, _accounting(settings, self.scenario)
        threads = min(settings.threads, envs)
        self.simulator = (
            WindowSimulator(run_as, self.window, envs, accounting, threads)
            if self.window
            else Simulator(run_as, envs, accounting, threads=threads)
        )
        self.system, self.seen = self.simulator.system, self.simulator.seen
        may_sleep = self.interface.view.task != "dispatch" or self.scenario.has_power_states
        self.simulator.configure(obeys_stay_on=self.interface.switches, switches_off=may_sleep)
        components = charged_components(self.scenario)
        #: The names of the report's rows after the reward.
        self.info_keys = (
            "cost",
            "dt",
            *(f"cost_{name}" for name in components),
            *self._more_keys(),
        )
        self.stepper = self._stepper(
            world=self.simulator.world,
            actions=np.zeros((envs, len(self.interface.action_sizes)), np.int64),
            action_sizes=self.interface.action_sizes,
            observations=np.zeros((envs, len(self.interface.names)), np.float32),
            report=np.zeros((1 + len(self.info_keys), envs)),
            ends=np.zeros(envs, np.int8),
            components=np.array(list(components.values()), np.int64),
            reward_scale=settings.reward_scale,
        )
        self.step_envs = self._step_function()
        self._plain_actions = None if self.interface.switches else (np.int64, (envs,))
        self.is_ready = False
        self._actors: WeakKeyDictionary[Policy, Callable[[], Array]] = WeakKeyDictionary()
        for message in _cautions(self.scenario):
            warnings.warn(message, QueueWarning, stacklevel=3)

    def _more_keys(self) -> tuple[str, ...]:
        has_power = self.interface.switches or self.scenario.has_power_states
        return POWER_KEYS * has_power + ("dispatcher",) * (self.scenario.num_dispatchers > 1)

    def _stepper(self, **common: Any) -> Any:
        self._shapers = self._shaping()
        usual_jobs = NEVER if self.scenario.episode_jobs else _DEFAULT_JOBS
        return Stepper(
            **common,
            observer=self.interface.observer(self.seen),
            reports_power=POWER_KEYS[0] in self.info_keys,
            reports_dispatcher="dispatcher" in self.info_keys,
            max_jobs=self.settings.max_jobs or usual_jobs,
            first_env=0,
            end_env=self.simulator.num_envs,
            last_values=np.zeros(self.simulator.num_envs),
            gamma=self.settings.gamma,
            advantage=None,
            value=None,
        )

    def _step_function(self) -> Callable[[Any], int]:
        self._shape(self.stepper, self._shapers)
        step, threads = step_kernel(self.stepper), self.simulator.threads
        if threads == 1:
            return step
        ends = np.linspace(0, self.simulator.num_envs, threads + 1).astype(int).tolist()
        parts = [self._part(first, end) for first, end in itertools.pairwise(ends)]
        return lambda _: reduce(operator.or_, side_by_side(step, parts))

    def _part(self, first: int, end: int) -> Stepper:
        """A stepper for some of the envs, with scratch space of its own."""
        whole = self.stepper
        by_env = {name: getattr(whole.observer, name) for name in ("shown", "lineup", "targets")}
        observer = self.interface.observer(self.seen).sharing(**by_env)
        part = whole.sharing(first_env=first, end_env=end, observer=observer)
        self._shape(part, copy.deepcopy(self._shapers))
        return part

    def _shape(self, stepper: Stepper, shapers: dict[str, Callback]) -> None:
        for name, shaper in shapers.items():
            setattr(stepper, name, fitted(shaper, OF_VALUES, self.system))

    def _begin_episodes(self, envs: Array) -> None:
        begin_episodes(self.stepper, envs)

    @property
    def horizon(self) -> int:
        """The steps after which an episode is truncated."""
        return self.stepper.max_jobs

    def limit_steps(self, steps: int) -> None:
        self.stepper.max_jobs = min(self.stepper.max_jobs, steps)
        self.step_envs = self._step_function()

    @property
    def steps_taken(self) -> Array:
        return self.interface.steps_taken(self.system)

    @property
    def steps_in_all(self) -> int:
        """Of all copies, since they were made."""
        return self._earlier_steps + int(self.steps_taken.sum())

    def _shaping(self) -> dict[str, Callback]:
        if self.settings.shaping is None:
            return {}
        base = as_static_policy(self.scenario, self.settings.shaping)
        values = base.compiled_values()
        if self.settings.shaping_form == "potential":
            return {"value": Callback(system_value, values)}
        if base.approximations:
            reasons = "; ".join(base.approximations)
            message = (
                f"The advantage is approximate ({reasons}). The potential form is always safe."
            )
            warnings.warn(message, QueueWarning, stacklevel=5)
        if not self.interface.switches:
            return {"advantage": Callback(advantage, values)}
        return {
            "advantage": Callback(advantage_with_switching, build_switching(base.servers, values))
        }

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_actors": None, "step_envs": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _actors=WeakKeyDictionary())
        self.step_envs = self._step_function()

    def starting_state(self, options: Mapping[str, Any] | None) -> State | None:
        for key in options or {}:
            if key != "state":
                raise InputError(unknown("reset option", key, ["state"]))
        given = (options or {}).get("state")
        return None if given is None else checked_state(self.scenario, given)

    def reset(
        self, envs: Array, seeds: Sequence[int | None] | None = None, state: State | None = None
    ) -> None:
        """Begin new episodes. An env with no new seed goes on with its stream of jobs."""
        if seeds is not None or not self.is_ready:
            for env, seed in zip(envs.tolist(), seeds or [None] * len(envs), strict=True):
                if seed is None and not self.simulator.is_seeded(env):
                    seed = int(np.random.default_rng().integers(2**63))
                if seed is not None:
                    self.simulator.seed(env, seed)
        self._earlier_steps += int(self.steps_taken[envs].sum())
        self.simulator.reset(envs)
        if state is not None:
            self._allow_for(state)
            for env in envs.tolist():
                write_state(self.simulator, env, state)
        self._begin_episodes(envs)
        self.is_ready = True

    def _allow_for(self, state: State) -> None:
        """A given state can have a server off or in setup that would never be so by itself."""
        is_down = any(queue.on is False or queue.setup_left for queue in state.queues)
        if is_down and not self.system.switches_off:
            self.simulator.configure(switches_off=True)
            self.step_envs = self._step_function()

    def reset_report(self, envs: Array) -> Array:
        """[info key, env] for envs that were just reset: no time has passed, and nothing is due."""
        report = np.zeros((len(self.info_keys), len(envs)))
        if POWER_KEYS[0] in self.info_keys:
            is_on = self.system.servers["power"][envs] != layout.OFF
            report[self.info_keys.index(POWER_KEYS[0])] = is_on.sum(axis=1)
        if "dispatcher" in self.info_keys:
            report[-1] = self.system.records.holders["dispatcher"][envs]
        return report

    def require_ready(self) -> None:
        if not self.is_ready:
            raise ResetNeeded("Call reset() first: no episode is running.")

    def state_of(self, env: int) -> State:
        """An episode that has ended can still be looked at."""
        if not self.simulator.is_seeded(env):
            self.require_ready()
        return read_state(self.system, env)

    def glimpse_of(self, env: int) -> Glimpse | None:
        """What the dispatcher knows, for a frame; None if that is everything."""
        if not self.seen.is_seen:
            return None
        servers, holder = self.seen.servers[env], self.seen.records.holders[env]
        backlogs = servers["setup_left"] + servers["work"]
        return Glimpse(
            holder["dispatcher"], holder["age"], servers["count"].tolist(), backlogs.tolist()
        )

    def headline_of(self, env: int) -> str | None:
        """What a frame says in place of the arriving job."""
        return None

    def step(self, actions: Any) -> int:
        """Step every env that has not ended; nonzero if any ends now."""
        self.require_ready()
        stepper, count = self.stepper, self.simulator.num_envs
        if type(actions) is np.ndarray and (actions.dtype, actions.shape) == self._plain_actions:
            stepper.actions[:, 0] = actions
        else:
            stepper.actions[:] = self.interface.checked_actions(actions, count)
        result = self.step_envs(stepper)
        if result & REFUSED:
            self.interface.checked_actions(actions, count)  # explains why
        if result & UPKEEP:
            self.upkeep()
        return result & ~UPKEEP

    def upkeep(self) -> None:
        self.is_ready = False  # a full queue must not be stepped again if this fails
        self.simulator.upkeep()
        self.is_ready = True

    def masks(self) -> Array:
        return self.interface.masks(self.stepper.observer, self.system)

    def actions_of(self, policy: Policy) -> Array:
        """A policy's action in each env, as an agent with this view would have to give it."""
        servers, shown = self._choices_of(policy), self.stepper.observer.shown
        parts = []
        if self.interface.dispatches:
            is_there = shown == servers[:, None]
            parts.append(np.where(is_there.any(axis=1), is_there.argmax(axis=1), servers)[:, None])
        if self.interface.switches:
            parts.append(np.take_along_axis(self._stay_on(policy), shown, axis=1))
        return self.interface.encoded(np.concatenate(parts, axis=1, dtype=np.int64))

    def _choices_of(self, policy: Policy) -> Array:
        self.require_ready()
        if policy not in self._actors:
            self.check_fit(policy)
            self._actors[policy] = policy.actor(self.system if policy.is_oracle else self.seen)
        return self._actors[policy]()

    def check_fit(self, policy: Policy) -> None:
        if policy.pool_dispatch:
            raise InputError(f"The policy {policy.name!r} sizes a pool. Use qenvs/Autoscale-v0.")
        if policy.reorders:
            raise NotApplicableError(
                f"The policy {policy.name!r} also reorders batches, which an env's actions cannot. "
                "Run it by compare or simulate, or use fpi-batch."
            )
        rules = [
            [s.switch_off for s in own.each_server]
            for own in (policy.system_for(self.scenario), self.scenario)
        ]
        if not self.interface.switches and (policy.switches or rules[0] != rules[1]):
            raise InputError(
                f"The policy {policy.name!r} also switches servers. Use qenvs/DispatchSwitchOff-v0."
            )
        check_records(policy, self.scenario)
        policy.warn_if_made_elsewhere(self.scenario)

    def _stay_on(self, policy: Policy) -> Array:
        if policy.switches:
            return self.system.stay_on
        # A timer can act only at arrivals here, so it runs a little long.
        owner = policy.scenario if policy.brings_rules else self.scenario
        allowed = np.array([server.idle_limit for server in owner.each_server])
        servers = (self.system if policy.is_oracle else self.seen).servers
        return stays_on_by_timer(allowed, servers["power"], servers["idle_time"])


def _accounting(settings: Settings, scenario: Scenario) -> int:
    if settings.accounting == "rate":
        return layout.AS_RATES
    if not scenario.is_fcfs or scenario.channels.max() > 1:
        raise NotApplicableError(
            "accounting='immediate' needs single FCFS servers, where a job's wait is known when "
            "it arrives. Use accounting='rate'."
        )
    if any(server.wake for server in scenario.servers):
        raise NotApplicableError(
            "accounting='immediate' needs a job's wait to be known when it arrives, and under a "
            "wake rule it is not. Use accounting='rate'."
        )
    return layout.ON_ARRIVAL


def _cautions(scenario: Scenario) -> list[str]:
    overload = scenario.as_played.overload_warning
    return [*scenario.log_notes, *([overload] if overload else [])]
