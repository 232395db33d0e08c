"""What an agent sees and what it controls."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from gymnasium import spaces
from pydantic import Field

from qenvs.engine.layout import System
from qenvs.engine.policy import Policy
from qenvs.envs import observer as shows
from qenvs.envs.observer import BOUND, Entry, Observer
from qenvs.errors import InputError, LimitError
from qenvs.jit import Array, Callback
from qenvs.model.scenario import Scenario
from qenvs.spec import Index, Spec
from qenvs.theory.bases import as_static_policy
from qenvs.theory.static_policy import StaticPolicy
from qenvs.theory.values.improvement import improve

Entries = dict[str, tuple[int, int]]

_MOST_JOINT_ACTIONS = 65_536


class View(Spec):
    """The settings of an env that an agent depends on. They are saved with it."""

    #: What the agent decides: the server, the switching, both, or the size of the pool. An env's
    #: id sets it.
    task: Literal["dispatch", "switch", "both", "scale"] = "dispatch"
    #: What it sees of each server: the number of jobs, the work left, each job, or the work left
    #: and the cost of admitting the new job.
    observation: Literal["counts", "backlog", "jobs", "values"] = "backlog"
    #: Show like servers from the least backlog (or count) up; actions refer to that order.
    sort_servers: bool = False
    #: How many jobs of a queue, or of the rest of a batch, are listed one by one.
    visible_jobs: Annotated[Index, Field(le=1024)] = 8
    #: The static policy behind the `values` observation.
    base: Any = None
    #: The fixed rule when the agent only switches or scales: a name or a `Policy`. For scaling it
    #: is "lwl" by default.
    dispatch: Any = "greedy"
    #: Another space for actions that switch. "discrete" numbers every combination of their parts.
    action_form: Literal["multidiscrete", "discrete"] | None = None
    #: False leaves out the entries that `[information]` and a load profile add, so that an agent
    #: that was trained without them can be run.
    extra_entries: bool | None = None

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**({"dispatch": "lwl"} if fields.get("task") == "scale" else {}) | fields)


class Interface:
    """A view of one scenario: the spaces, the names of the entries, and the observer."""

    #: The rule that places the jobs, if the agent sizes a pool.
    pool_dispatch: Policy | None = None

    def __init__(self, view: View, scenario: Scenario) -> None:
        self.view, self.scenario = view, scenario
        self.dispatches, self.switches = view.task != "switch", view.task != "dispatch"
        self.choices = scenario.num_servers + scenario.allow_refusal
        self._has_sizes = view.observation != "counts"
        self._has_records = scenario.keeps_own_records and view.extra_entries is not False
        self.job_entries, self.server_entries = self._job_entries(), self._server_entries()
        #: Whether an action is one number. Otherwise it is an array with an entry for each part.
        self.is_discrete = view.action_form == "discrete" or not self.switches
        #: Whether that number stands for several parts, the first as its most significant digit.
        self.is_joint = self.is_discrete and self.switches
        if self.is_joint and math.prod(self.action_sizes.tolist()) > _MOST_JOINT_ACTIONS:
            count = f"{self.choices} × " * self.dispatches + f"2^{scenario.num_servers}"
            raise LimitError(
                f"action_form='discrete' would list {count} actions, past the limit of "
                f"{_MOST_JOINT_ACTIONS:,}. Use action_form='multidiscrete', or fewer servers."
            )

    def _job_entries(self) -> Entries:
        scenario, entries = self.scenario, {}
        if self._has_sizes:
            entries["size"] = (shows.SIZE, 0)
        if self._has_records and scenario.report_period:
            entries["report_age"] = (shows.REPORT_AGE, 0)
        if scenario.profile and self.view.extra_entries is not False:
            entries |= {"phase_sin": (shows.PHASE, 0), "phase_cos": (shows.PHASE, 1)}
            entries |= {"rate": (shows.MEASURED_RATE, 0), "slow_rate": (shows.MEASURED_RATE, 1)}
        if scenario.has_job_holding_costs:
            entries["holding_cost"] = (shows.HOLDING_COST, 0)
        if len(scenario.flows) > 1:
            flows = enumerate(scenario.flows)
            entries |= {f"class.{flow.name}": (shows.IN_CLASS, index) for index, flow in flows}
        if scenario.batch:
            entries["batch.left"] = (shows.BATCH_LEFT, 0)
        if scenario.costs.prices_positions:
            entries["batch.position"] = (shows.PLACE_IN_BATCH, 0)
        if scenario.batch and self._has_sizes:
            entries["batch.work"] = (shows.BATCH_WORK, 0)
            fields = {"size": shows.BATCH_SIZE}
            fields |= (
                {"holding_cost": shows.BATCH_HOLDING_COST} if "holding_cost" in entries else {}
            )
            fields |= {"class": shows.BATCH_CLASS} if len(scenario.flows) > 1 else {}
            for name, code in fields.items():
                entries |= {f"batch.{name}{at}": (code, at) for at in range(self.view.visible_jobs)}
        return entries

    def _server_entries(self) -> Entries:
        scenario, mode, sizes = self.scenario, self.view.observation, self._has_sizes
        power, servers = self.switches or scenario.has_power_states, scenario.servers
        counts_matter = any(
            s.capacity or s.channels > 1 or (s.wake and s.wake.jobs) for s in servers
        )
        is_timed_when_off = any(s.deeper_sleep or (s.wake and s.wake.every) for s in servers)
        has_timer = not self.switches and any(0 < s.idle_limit < np.inf for s in servers)
        is_stale = self._has_records and scenario.report_period > 0
        wanted = {
            "backlog": (shows.BACKLOG, sizes),
            "count": (shows.COUNT, mode in ("counts", "jobs") or counts_matter),
            "on": (shows.IS_ON, power),
            "in_setup": (shows.IN_SETUP, power and not sizes),
            "setup_left": (shows.SETUP_LEFT, power and sizes),
            "idle_time": (shows.IDLE_TIME, has_timer),
            "off_time": (shows.OFF_TIME, power and is_timed_when_off),
            "eligible": (shows.ELIGIBLE, scenario.restricts_servers),
            "service_time": (
                shows.SERVICE_TIME,
                sizes and scenario.sizes_differ_by_server,
            ),
            "target": (shows.IS_TARGET, not self.dispatches and scenario.num_servers > 1),
            "admission_cost": (shows.ADMISSION_COST, mode == "values"),
            "holding_costs": (
                shows.HOLDING_COSTS,
                mode == "jobs" and scenario.has_job_holding_costs,
            ),
            "inverse_sizes": (shows.INVERSE_SIZES, mode == "jobs" and scenario.costs.slowdown > 0),
            "sent": (shows.SENT, is_stale),
            "sent_work": (shows.SENT_WORK, is_stale and sizes),
            "outstanding": (shows.OUTSTANDING, self._has_records),
            "outstanding_work": (shows.OUTSTANDING_WORK, self._has_records and sizes),
            "latency": (shows.LATENCY, self._has_records),
        }
        entries = {name: (code, 0) for name, (code, is_shown) in wanted.items() if is_shown}
        if sizes and scenario.size_draws and scenario.batch:
            listed = range(self.view.visible_jobs)
            entries |= {f"batch.service_time{at}": (shows.BATCH_TIME, at) for at in listed}
        return entries | self._queued_entries() if mode == "jobs" else entries

    def _queued_entries(self) -> Entries:
        fields = {"remaining": shows.JOB_REMAINING, "size": shows.JOB_SIZE}
        if self.scenario.has_job_holding_costs:
            fields["holding_cost"] = shows.JOB_HOLDING_COST
        cap = self.view.visible_jobs
        listed = {
            f"job{at}.{name}": (code, at) for at in range(cap) for name, code in fields.items()
        }
        hidden = {
            "hidden_count": (shows.HIDDEN_COUNT, cap),
            "hidden_work": (shows.HIDDEN_WORK, cap),
        }
        return listed | hidden

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The job's entries, then the same entries for each server."""
        servers = range(self.scenario.num_servers)
        per_server = (f"server{at}.{name}" for at in servers for name in self.server_entries)
        return (*(f"job.{name}" for name in self.job_entries), *per_server)

    def observation_space(self) -> spaces.Box:
        signed = [
            name.endswith(("admission_cost", "phase_sin", "phase_cos")) for name in self.names
        ]
        return spaces.Box(np.where(signed, -BOUND, 0).astype(np.float32), np.float32(BOUND))

    @cached_property
    def action_sizes(self) -> Array:
        """The number of choices in each part of an action."""
        switching = [2] * self.scenario.num_servers * self.switches
        return np.array([self.choices] * self.dispatches + switching)

    def action_space(self) -> spaces.Space[Any]:
        if self.is_discrete:
            return spaces.Discrete(int(self._limits[0]))
        if not (self.dispatches or self.view.action_form):
            return spaces.MultiBinary(self.scenario.num_servers)
        return spaces.MultiDiscrete(self.action_sizes)

    def checked_actions(self, actions: Any, count: int | None = None) -> Array:
        """[env, part]: one action of the action space, or `count` of them, checked and decoded."""
        width = () if self.is_discrete else (len(self.action_sizes),)
        shape = width if count is None else (count, *width)
        try:
            given = np.asarray(actions)
        except ValueError:
            given = np.asarray(None)
        is_whole = given.dtype.kind in "iub" or (
            given.dtype.kind == "f" and (np.abs(given) < 2**31).all() and not (given % 1).any()
        )
        if is_whole and (given.shape == shape or (given.size == 1 == np.prod(shape))):
            rows = given.astype(np.int64, copy=False).reshape(count or 1, -1)
            if (rows.view(np.uint64) < self._limits).all():  # a negative number reads as huge
                return rows // self.place_values % self.action_sizes if self.is_joint else rows
        many = "" if count is None else f" for each of {count} envs"
        raise InputError(f"action must be {self._valid_action()}{many}, not {actions!r:.80}.")

    def encoded(self, parts: Array) -> Array:
        """Each env's action in the action space, from its row of parts."""
        return parts @ self.place_values if self.is_discrete else parts

    @cached_property
    def place_values(self) -> Array:
        """What each part is multiplied by in an action that is one number."""
        return self.action_sizes.prod() // self.action_sizes.cumprod()

    @cached_property
    def _limits(self) -> Array:
        sizes = self.action_sizes
        return (sizes.prod(keepdims=True) if self.is_discrete else sizes).astype(np.uint64)

    def _valid_action(self) -> str:
        if self.is_discrete:
            return f"a whole number from 0 to {int(self._limits[0]) - 1}"
        server = f"a whole number from 0 to {self.choices - 1}"
        switching = f"a 0 or 1 for each of the {self.scenario.num_servers} servers"
        parts = [server] * self.dispatches + [switching] * self.switches
        return " followed by ".join(parts)

    def masks(self, observer: Observer, system: System) -> Array:
        """[env, choice]: the eligible actions or, if they are arrays, each part's in turn."""
        classes, count = system.arrivals["job_class"], len(observer.shown)
        parts = [np.ones((count, 2 * system.num_servers * self.switches), bool)]
        if self.dispatches:
            eligible = np.take_along_axis(system.eligible[classes], observer.shown, axis=1)
            may_refuse = (system.dedicated[classes] < 0)[:, None]
            parts = [eligible, may_refuse[:, : int(system.allows_refusal)], *parts]
        masks = np.concatenate(parts, axis=1)
        if self.is_joint:  # only the first part can be ineligible
            return masks[:, : self.action_sizes[0]].repeat(self.place_values[0], axis=1)
        return masks

    @cached_property
    def dispatch_rule(self) -> Policy:
        rule = self.view.dispatch
        if isinstance(rule, str):
            # The one import against the layers: the catalogue of names lies above the envs.
            from qenvs.baselines.policies.factory import make_policy

            rule = make_policy(rule, self.scenario)
            if rule.brings_rules or rule.pool_dispatch:
                raise InputError(
                    f"dispatch={self.view.dispatch!r} has a rule for switching, but here the agent "
                    "switches. Name a policy without one."
                )
        if not isinstance(rule, Policy) or rule.callback is None or _sets_power(rule):
            raise InputError(
                "dispatch must be a policy, or its name, that only dispatches and is compiled: "
                "a built-in one, or a function under @njit."
            )
        if rule.is_oracle:
            raise InputError(
                f"dispatch={rule.name!r} sees what the agent may not, and its choice is part of "
                "the observation. Use a rule that is no oracle."
            )
        check_records(rule, self.scenario)
        if rule.reorders:
            raise InputError(f"dispatch={rule.name!r} also reorders batches. Use fpi-batch.")
        return rule

    def observe_all(self, observer: Any, system: System, out: Array) -> None:
        shows.observe_all(observer, system, out)

    def decode_all(self, observer: Any, system: System, actions: Array) -> Array:
        """The engine's action in each env. Any switching is left in `system.stay_on`."""
        servers = np.zeros(len(actions), np.int64)
        shows.decode_all(observer, system, actions, servers)
        return servers

    def steps_taken(self, system: System) -> Array:
        """[env]: in the present episode."""
        return system.arrivals["serial"]

    def observer(self, system: System) -> Any:
        scenario, view = self.scenario, self.view
        count, envs = scenario.num_servers, len(system.arrivals)
        values = None
        if view.observation == "values":
            values = self._base.compiled_values()
        is_plain = [*self.job_entries, *self.server_entries] == ["size", "backlog"]
        return Observer(
            job_entries=np.array(list(self.job_entries.values()), Entry.dtype()),
            server_entries=np.array(list(self.server_entries.values()), Entry.dtype()),
            per_size=1 / scenario.seen_size,
            per_cost=1 / scenario.cost_unit,
            is_plain=is_plain,
            is_sorted=view.sort_servers,
            by_count=not self._has_sizes,
            dispatches=self.dispatches,
            switches=self.switches,
            shown=np.tile(np.arange(count), (envs, 1)),
            places=scenario.by_kind,
            lineup=np.tile(np.arange(count), (envs, 1)),
            dispatch=None if self.dispatches else self.dispatch_rule.bind(system),
            targets=np.zeros(envs, np.int64),
            price=Callback(improve, values) if values else None,
            prices=values.costs if values else np.zeros(0),
        )

    @cached_property
    def _base(self) -> StaticPolicy:
        return as_static_policy(self.scenario, self.view.base)


def _sets_power(policy: Policy) -> bool:
    return policy.switches or policy.pool_dispatch is not None


def check_records(policy: Policy, scenario: Scenario) -> None:
    """Refuse a policy that does not fit an env of this scenario, which it cannot change."""
    if policy.system_for(scenario).information != scenario.information:
        raise InputError(
            f"{policy.name} needs the response times that dispatchers record. Give the env's "
            "scenario an [information] table, which may be empty: information={}."
        )
